"""Bytes in, readings out. `contract` and `readings` are public. Every other module here is internal."""
