"""Desk work on recorded files."""
