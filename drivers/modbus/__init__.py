"""Modbus RTU, with a register map from the settings. Tested against the simulator and pymodbus only."""
