"""Fitting a lane's settings to recorded traffic."""
