"""Estimates made operation by operation, each from the cell's past alone, live or in replay."""

from analysis.tracking.estimate import Estimate
from analysis.tracking.recorded import replay, stored_estimates
from analysis.tracking.tracker import CellTracker

__all__ = ["CellTracker", "Estimate", "replay", "stored_estimates"]
