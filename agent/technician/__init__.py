"""What a technician runs at the cabinet: the probe and the monitor."""
