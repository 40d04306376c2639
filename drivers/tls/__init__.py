"""TLS (FT1.2) detectors, in ADEC's TDC dialect. Tested against the simulator only."""
