"""What the data says."""

from analysis.system.errors import DataError

__all__ = ["DataError"]
