from hardware_sim.cli import main

main(prog_name="loopside-sim")
