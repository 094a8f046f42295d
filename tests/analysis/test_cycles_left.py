import pytest

from analysis.system.cycles_left import cycles_left_text, left_interval


@pytest.mark.parametrize(
    ("figures", "text", "brief"),
    [
        ((120, 80, 400), "120 cycles (90 % interval 80 to 400)", "120 cycles (80 to 400)"),
        ((120, 80, 401), "at least 80 cycles (90 % interval 80 to 401)", "at least 80 cycles (up to 401)"),
        ((120, 80, None), "at least 80 cycles (90 % interval 80 or more)", "at least 80 cycles"),
        ((2, 1, 8), "2 cycles (90 % interval 1 to 8)", "2 cycles (1 to 8)"),
        ((0, 0, 30), "0 cycles (90 % interval 0 to 30)", "0 cycles (0 to 30)"),
        ((1, None, None), "1 cycle (no interval)", "1 cycle (no interval)"),
        ((0, 0, 0), "0 cycles", "0 cycles"),
    ],
)
def test_a_figure_leads_only_where_the_interval_supports_one(figures, text, brief):
    words = cycles_left_text(*figures)
    assert (str(words), words.brief) == (text, brief)


def test_the_interval_of_a_stored_estimate_is_in_cycles_left():
    forecast = {"eol_cycle": 100, "low": 90, "high": 130}
    stored = {"after": "discharge", "cycle": 60, "forecast": forecast, "rul_cycles": 40}
    assert left_interval(stored) == (30, 70)
    assert left_interval(stored | {"cycle": 103, "rul_cycles": 0}) == (0, 27)
    assert left_interval({}) == (None, None)
