"""Per-cycle numbers: charge, energy, resistance, dQ/dV, entropy, and the knee in capacity."""

from analysis.indicators.electrical import dqdv

__all__ = ["dqdv"]
