"""From operations to cycles: a summary, and a row of the per-cycle table, for each discharge."""

from analysis.cycles.table import COLUMNS, cycle_table

__all__ = ["COLUMNS", "cycle_table"]
