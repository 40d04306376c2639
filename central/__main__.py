from central.cli import main

main(prog_name="loopside-central")
