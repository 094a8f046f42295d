"""What the data says."""

from analysis.errors import DataError

__all__ = ["DataError"]
