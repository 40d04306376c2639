"""The Wavetronix SmartSensor HD, in its Z1 protocol. Tested against the simulator only."""
