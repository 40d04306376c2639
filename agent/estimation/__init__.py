"""Readings in, one Summary per cycle out. No I/O, no clock, and a fixed amount of state."""
