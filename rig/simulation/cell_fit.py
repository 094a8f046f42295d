"""What scripts/fit_cell.py fitted to NASA's cell B0005 (Saha and Goebel 2007, NASA Ames PCoE)."""

from typing import NamedTuple

RATED_AH = 2.0
FRESH_AH = 1.8565  # B0005's first discharge
REFERENCE_C = 24.0
# The states of charge at which `Circuit.ocv_v` is given.
OCV_SOC = (0.0, 0.01, 0.025, 0.045, 0.07, 0.12, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 1.0)


class Circuit(NamedTuple):
    """Each `_growth` is the relative change for each unit of capacity lost."""

    ocv_v: tuple[float, ...]
    charge_ah: float  # between the ends of the open-circuit curve
    charge_growth: float
    series_ohm: float
    series_growth: float
    polarisation_ohm: float
    polarisation_growth: float
    polarisation_s: float
    diffusion_per_a: float  # how far the surface's state of charge leads the bulk's
    diffusion_growth: float
    diffusion_s: float
    slow_ohm: float
    slow_growth: float
    slow_s: float
    resistance_per_c: float  # relative fall with temperature
    heat_capacity_j_per_c: float
    cooling_s: float
    entropic_v: float  # reversible heat for each ampere of discharge, at empty


class Fade(NamedTuple):
    start: float
    depth: float
    scale_cycles: float
    shape: float
    recovery_cycles: float  # over which regenerated capacity is lost again
    scatter: float
    jumps: tuple[tuple[int, float], ...]  # B0005's regenerations: the cycle, and the share of capacity


CIRCUIT = Circuit(
    (2.7, 3.0, 3.3, 3.5, 3.6, 3.68, 3.73, 3.78, 3.83, 3.92, 4.02, 4.1, 4.195),
    1.92,
    -0.95,
    0.1,
    0.1,
    0.03,
    1.0,
    40.0,
    0.015,
    3.0,
    300.0,
    0.02,
    1.0,
    1500.0,
    0.01,
    50.0,
    900.0,
    0.15,
)
FADE = Fade(0.99, 0.25, 100.0, 2.0, 6.0, 0.002, ((20, 0.02),))
