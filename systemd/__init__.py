"""The units, and the building of the Debian package. It is not installed."""
