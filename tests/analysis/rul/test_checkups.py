import numpy as np
import pytest

from analysis.rul import end_of_life, forecast_rul
from tests.analysis.cells import fade, kin


def checkups(cell, every=50):
    return np.where(np.arange(len(cell)) % every == 0, cell, np.nan)


def test_life_is_where_the_line_between_checkups_crosses_and_a_dip_is_no_end():
    cell = np.full(41, np.nan)
    cell[::10] = [2.0, 1.5, 1.8, 1.4, 1.3]
    assert end_of_life(cell, 1.6) == 26
    assert forecast_rul(cell, 1.6).high == 26
    unconfirmed = forecast_rul(cell[:31], 1.6)
    assert unconfirmed.eol_cycle == 26 < unconfirmed.high and "confirm" in unconfirmed.note


def test_three_checkups_give_a_forecast_and_later_ones_close_in():
    cell = checkups(fade(400))
    assert forecast_rul(cell[:100], 1.6).eol_cycle is None
    first, late = forecast_rul(cell[:101], 1.6), forecast_rul(cell[:320], 1.6)
    assert first.low < 400 < first.high
    assert late.eol_cycle == pytest.approx(400, rel=0.05)


@pytest.mark.parametrize("cycles", [1, 60, 210])
def test_a_fleet_of_checkups_informs_from_the_first(cycles):
    fleet = [checkups(other, 40) for other in kin(12)]
    forecast = forecast_rul(checkups(fade(400, knee=0.7))[:cycles], 1.6, fleet)
    assert forecast.eol_cycle == pytest.approx(400, rel=0.12)
    assert 200 < forecast.low < 400 < forecast.high < 800


def test_equally_young_neighbours_give_no_forecast_from_one_point():
    assert forecast_rul([2.0], 1.6, [other[:4] for other in kin(5)]).eol_cycle is None
