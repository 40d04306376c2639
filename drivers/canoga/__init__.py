"""The Canoga loop detector card. Tested against the simulator only."""
