"""Bytes in, readings out. Internal: every name in this package may change between releases."""
