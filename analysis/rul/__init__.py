"""Our own forecaster of remaining useful life, and the baselines that it has to beat."""

from analysis.interfaces import Forecast
from analysis.rul.forecast import forecast_rul
from analysis.rul.series import end_of_life

__all__ = ["Forecast", "end_of_life", "forecast_rul"]
