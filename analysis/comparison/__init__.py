"""Groups of cells side by side: how a figure moves, how long each group lives, and which outlives which."""

from analysis.comparison.cells import StudyCell
from analysis.comparison.comparing import Comparison, compare
from analysis.comparison.reading import read_cells

__all__ = ["Comparison", "StudyCell", "compare", "read_cells"]
