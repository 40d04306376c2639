"""One Summary per cycle, its flat rows, and the messages that carry them."""
