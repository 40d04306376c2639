from agent.cli.main import main

main(prog_name="loopside")
