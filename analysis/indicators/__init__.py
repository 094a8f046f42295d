"""Per-cycle numbers: charge, energy, resistance, dQ/dV and entropy."""

from analysis.indicators.electrical import dqdv

__all__ = ["dqdv"]
