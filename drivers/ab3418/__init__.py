"""Signal controllers that speak Caltrans's AB3418. Tested against the simulator only."""
