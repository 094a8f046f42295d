"""What to do to a cell: steps, limits and presets."""
