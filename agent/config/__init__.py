"""Settings: their shape, and loading them with errors that say what to do."""
