"""Simulated traffic and detector cards. Internal: every name in this package may change between releases."""
