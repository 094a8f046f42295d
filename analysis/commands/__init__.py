"""The commands that work on recorded data."""
