"""Raw serial bytes, kept in a file so that they can be replayed."""
