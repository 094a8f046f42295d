"""Score any method on cells whose future is known, each estimate made from the cell's past alone."""

from analysis.evaluation.backtesting import backtest
from analysis.evaluation.scores import Backtest

__all__ = ["Backtest", "backtest"]
