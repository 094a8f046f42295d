"""State of health and next-capacity methods."""
