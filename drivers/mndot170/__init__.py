"""MnDOT's 170 controllers. Tested against the simulator only."""
