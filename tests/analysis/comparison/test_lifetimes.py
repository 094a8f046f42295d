import numpy as np
import pytest
from scipy import stats

from analysis.comparison.lifetimes import life_ratio, median_life


def life(*ages, running=()):
    return median_life(np.array([*ages, *running], float), np.arange(len(ages) + len(running)) < len(ages))


@pytest.mark.parametrize("count", [3, 8, 64])
def test_with_every_cell_finished_the_interval_is_students(count):
    logs = np.random.default_rng(count).normal(6, 0.15, count)
    found = life(*np.exp(logs))
    expected = stats.ttest_1samp(logs, 0).confidence_interval(0.95)
    np.testing.assert_allclose(np.log([found.low, found.high]), expected, atol=0.03 * np.ptp(expected))


def test_unfinished_cells_count_as_in_scipys_censored_fit():
    lives = np.random.default_rng(1).lognormal(6, 0.3, 60)
    ended, running = lives[lives < 380], np.full(np.sum(lives >= 380), 380.0)
    fitted, _ = stats.norm.fit(stats.CensoredData(np.log(ended), right=np.log(running)))
    found = life(*ended, running=running)
    assert found.value == pytest.approx(np.exp(fitted), rel=0.015)
    assert life(*ended).high < found.low < np.exp(6) < found.high


@pytest.mark.slow
def test_intervals_hold_when_a_test_is_stopped_early():
    random, held = np.random.default_rng(2), []
    for _ in range(100):
        lives = random.lognormal(6, 0.2, 6)
        if (found := median_life(np.minimum(lives, 420), lives <= 420)).value:
            held.append(found.low <= np.exp(6) <= found.high)
    assert len(held) > 80 and np.mean(held) >= 0.92


def test_too_few_cells_give_no_figure_and_many_survivors_give_a_bound():
    assert life(400).low is life(400, running=[500, 600]).low is life(running=[900] * 5).low is None
    survivors = life(running=range(900, 906))
    assert (survivors.value, survivors.low, survivors.high) == (None, 900, None)
    ratio = life_ratio(survivors, short := life(290, 300, 310))
    assert (ratio.value, ratio.low, ratio.high) == (None, 900 / short.high, None)


def test_cells_that_agree_exactly_still_leave_an_interval():
    found = life(300, 300, 300)
    assert found.low < 299 and found.high > 301


def test_a_ratio_is_wider_than_either_life_and_turns_round():
    long, short = life(580, 600, 640, 610), life(280, 300, 320, 310)
    ratio, inverse = life_ratio(long, short), life_ratio(short, long)
    assert ratio.value == pytest.approx(2.01, abs=0.01) and inverse.low == pytest.approx(1 / ratio.high)
    assert short.high / short.low < ratio.high / ratio.low < (short.high / short.low) * (long.high / long.low)
