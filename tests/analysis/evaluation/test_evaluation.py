import numpy as np
import pytest

from analysis.evaluation import backtest
from analysis.evaluation.scores import Trial, point_scores, rul_scores
from analysis.fleets import gather
from analysis.fleets.sources import CellSeries
from analysis.system.errors import DataError
from tests.analysis.cells import kin


def test_rul_scores_by_hand():
    trials = [
        Trial(20, 100, None),
        Trial(40, 100, 130, 110, 170),
        Trial(60, 100, 109, 90, 130),
        Trial(80, 100, 99, 95, 105),
    ]
    assert rul_scores([trials]) == {
        "error_pct": 35.0,
        "coverage_pct": 50.0,
        "median_width_pct": 40.0,
        "alpha_lambda_pct": 25.0,
        "horizon_pct": 40.0,
        "answered_pct": 75.0,
    }


def test_point_scores_by_hand():
    trials = [Trial(1, 2.0, 2.02), Trial(2, 2.0, 1.86), Trial(3, 2.0, None)]
    assert point_scores([trials], [2.0]) == {"rmse_points": 5.0, "mae_points": 4.0, "answered_pct": 66.7}


def test_a_cell_is_never_its_own_fleet():
    cells = [
        CellSeries(f"{life}", np.append(np.linspace(2 + life / 1e4, 1.7, life - 1), [1] * 9))
        for life in (100, 200)
    ]
    for fleet in (None, [CellSeries("copy", cell.capacity_ah.copy()) for cell in cells]):
        (result,) = backtest(cells, ["fleet-median"], eol_ah=1.6, fleet=fleet)
        assert result.cells["100"]["error_pct"] == 100


@pytest.mark.slow
def test_jobs_change_nothing():
    cells = [CellSeries(str(number), series) for number, series in enumerate(kin(3, life=80))]
    assert backtest(cells, ["default"], eol_ah=1.6, jobs=2) == backtest(cells, ["default"], eol_ah=1.6)


@pytest.mark.parametrize(
    ("method", "eol_ah", "words"),
    [
        ("default", None, "--eol-ah"),
        ("default", 0.1, "none can be scored"),
        ("last-capacity", 1.6, "--rated-ah"),
    ],
)
def test_what_cannot_be_scored_is_refused(method, eol_ah, words):
    with pytest.raises(DataError, match=words):
        backtest([CellSeries("a", kin(1)[0])], [method], eol_ah=eol_ah)


def test_the_baselines_score_as_published_for_nasa(shared_data):
    cells = gather(shared_data / "capacity" / "nasa.csv", print)
    line, median = backtest(cells, ["straight-line", "fleet-median"], eol_ah=1.4)
    assert [line.overall["error_pct"], median.overall["error_pct"]] == pytest.approx([32.9, 13.4], abs=0.3)
