"""One Summary per cycle, and its flat rows."""
