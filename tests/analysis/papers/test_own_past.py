"""The methods that need no model file."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter

from analysis.interfaces import Forecast
from analysis.papers.catalog import METHODS
from analysis.papers.common.fitting import Fit, MethodWarning
from analysis.papers.vmd_arima_gm_2018.arima import arima
from analysis.papers.vmd_arima_gm_2018.vmd_arima_gm import grey_forecast, vmd
from tests.analysis.papers.synthetic import capacity_history, cell, history
from tests.marks import needs_torch

pytestmark = pytest.mark.slow

SPECS = {spec.name: spec for spec in METHODS if not spec.needs_model}


def names(kind=None):
    return [
        pytest.param(name, marks=[needs_torch] if name in ("dnn-rul", "entropy-lstm") else [])
        for name, spec in SPECS.items()
        if kind in (None, spec.kind)
    ]


@pytest.fixture(scope="module")
def past():
    """40 cycles as the rig records them, two of them interrupted."""
    whole = history(cell(cycles=40, step_s=1.0), 40)
    cycles = [
        replace(c, capacity_ah=0.3, flags=("interrupted",)) if c.cycle in (1, 17) else c for c in whole.cycles
    ]
    return replace(whole, cycles=cycles)


@pytest.mark.parametrize("name", names("rul"))
def test_a_steady_fade_is_forecast_with_no_interval(name, past):
    forecast = SPECS[name].load(None)(past)
    assert forecast.eol_cycle == pytest.approx(75, abs=12 if name.endswith("-pe") else 5)
    assert (forecast.low, forecast.high) == (None, None)
    assert (forecast.path_cycles[0], forecast.path_cycles[-1]) == (41, forecast.eol_cycle)


@pytest.mark.parametrize("name", names("next_capacity"))
def test_the_next_capacity_beats_same_as_last(name, past):
    assert SPECS[name].load(None)(past) == pytest.approx(2 - 0.008 * 41, abs=0.004)


@pytest.mark.parametrize("name", names())
@pytest.mark.parametrize("capacities_ah", [[], [2, 1.9, 1.8], [np.nan] * 30])
def test_too_short_a_past_gives_no_answer(name, capacities_ah):
    answer = SPECS[name].load(None)(capacity_history(capacities_ah))
    assert answer is None or (answer.eol_cycle is None and "20 cycles" in answer.note)


@pytest.mark.filterwarnings("ignore::analysis.papers.common.fitting.MethodWarning")
@pytest.mark.parametrize("name", names())
def test_a_cell_that_does_not_age_gets_no_end_of_life(name):
    answer = SPECS[name].load(None)(capacity_history([2.0] * 25))
    assert answer.eol_cycle is None if isinstance(answer, Forecast) else answer == pytest.approx(2, abs=1e-4)


@pytest.mark.parametrize("name", ["vmd-arima-gm", "emd-arima", "linear-rul"])
def test_an_end_of_life_in_the_past_is_kept(name):
    assert SPECS[name].load(None)(capacity_history(1.995 - 0.01 * np.arange(80))).eol_cycle == 61


def test_missing_entropy_is_said():
    bare = capacity_history(2 - 0.01 * np.arange(30))
    assert "a rest after it" in SPECS["vmd-arima-gm-pe"].load(None)(bare).note
    with pytest.warns(MethodWarning, match="without entropy"):
        assert SPECS["entropy-arima"].load(None)(bare) == pytest.approx(1.7)


@pytest.mark.parametrize("name", names("next_capacity"))
def test_predictions_over_a_test_period_do_not_look_ahead(name):
    rng = np.random.default_rng(0)
    capacity_ah, entropy = 2 - rng.random(60).cumsum() / 100, rng.random(60)
    capacity_ah[49] = entropy[49] = np.nan  # a gap, which filling could draw towards cycle 50
    predict = SPECS[name].load(None).predict
    before = predict(capacity_ah, entropy, 45, Fit(quick=True))
    capacity_ah[50:], entropy[50:] = 0.5, 9
    after = predict(capacity_ah, entropy, 45, Fit(quick=True))
    assert after[:6] == pytest.approx(before[:6])
    assert after[6] != pytest.approx(before[6])


@pytest.mark.parametrize("length", [200, 201])
def test_vmd_parts_two_tones_and_keeps_the_newest_point(length):
    slow, fast = (np.cos(2 * np.pi * f * (np.arange(length) + 0.5)) for f in (4 / length, 50 / length))
    modes = vmd(slow + fast / 2, modes=2, alpha=2000)
    assert modes == pytest.approx(np.array([slow, fast / 2]), abs=0.01)


def test_the_grey_model_continues_an_exponential():
    series = 3 * np.exp(0.05 * np.arange(25))
    assert grey_forecast(series[:20], 5) == pytest.approx(series[20:], rel=0.002)


def test_arima_finds_a_known_process():
    shocks = np.random.default_rng(0).normal(size=2000)
    change = lfilter([1], [1, -0.8], shocks) + 0.5
    fitted, future = arima(change.cumsum(), 100)
    assert np.corrcoef((change.cumsum() - fitted)[5:], shocks[5:])[0, 1] > 0.99
    assert future[0] - change.sum() == pytest.approx(0.5 + 0.8 * (change[-1] - 0.5), abs=0.15)
    assert future[-1] - future[-2] == pytest.approx(change[1:].mean())


def test_a_second_difference_follows_the_newest_slope():
    series = np.random.default_rng(1).normal(size=300).cumsum().cumsum()
    future = arima(series, 3, max_differences=2)[1]
    assert np.diff(future) == pytest.approx(series[-1] - series[-2], abs=0.5)
