"""The outbox, and the uplinks that empty it."""
