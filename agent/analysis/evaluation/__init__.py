"""Every method that applies, against the truth."""
