"""Per-cycle numbers."""
