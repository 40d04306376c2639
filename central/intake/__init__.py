"""From what cabinets send to what is stored."""
