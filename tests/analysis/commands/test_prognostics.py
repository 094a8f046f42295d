import csv
import json
import re
from dataclasses import replace

import pytest
from typer.testing import CliRunner

from analysis.datasets import write_cell
from analysis.interfaces import Forecast
from analysis.report import write_report
from analysis.rul import forecast_rul
from analysis.system.errors import DataError
from analysis.tracking import replay, stored_estimates
from rig.commands import app
from tests.analysis.cells import charge, fade, kin, record

pytestmark = pytest.mark.slow

CAPACITIES_AH = fade(60)[:20]
MARKUP = "<script>alert('$x^$')</script>"


def run(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


@pytest.fixture(scope="module")
def campaign(tmp_path_factory):
    """A folder with a simulated cell that is charging, its documents, and estimates stored live."""
    folder, cell = (
        tmp_path_factory.mktemp("campaign"),
        record(CAPACITIES_AH, MARKUP, simulated=True, step_s=60),
    )
    for operation, estimate in zip(cell.operations, list(replay(cell)), strict=True):
        operation.attrs["estimate"] = replace(estimate, forecast=Forecast(4321, 4000, 5000)).to_json()
    picked = replace(estimate, summary=None, method="$mine^$", forecast=Forecast(777))
    cell.operations.append(charge(1.86, 21))
    cell.documents = {
        "protocol": f"name = {MARKUP!r}",
        "instruments": json.dumps({"load": {"identity": "RIGOL,DL3021"}}),
        "calibration": "not JSON",
        "events": json.dumps([{"utc_s": 0, "level": "trip", "message": f"Too hot {MARKUP}"}]),
        "method_estimates": json.dumps([picked.to_dict()]),
    }
    write_cell(cell, folder / "cell.h5")
    assert stored_estimates(cell)[-1] == picked
    return folder


@pytest.fixture
def table(tmp_path):
    rows = [
        f"{name},{n},{ah}"
        for name, cell in zip("ABC", kin(3, 60), strict=True)
        for n, ah in enumerate(cell, 1)
    ]
    (tmp_path / "lot.csv").write_text("\n".join(["cell,cycle,capacity_ah", *rows]))
    return tmp_path / "lot.csv"


def test_cycles_prints_only_csv(campaign):
    result = run("cycles", campaign)
    assert [float(row["capacity_ah"]) for row in csv.DictReader(result.stdout.splitlines())] == list(
        CAPACITIES_AH
    )
    assert "simulated" in result.stderr


def test_predict_agrees_with_the_library(campaign, table):
    options = ("--fleet", table, "--fleet", campaign, "--eol-ah", 1.65, "--method", "last-capacity")
    found = json.loads(run("predict", campaign, *options, "--json").stdout)
    expected = forecast_rul(CAPACITIES_AH, 1.65, kin(3, 60))
    assert [found[key] for key in ("low", "eol_cycle", "high")] == [
        expected.low,
        expected.eol_cycle,
        expected.high,
    ]
    assert (found["cycle"], found["rul_cycles"], found["fleet_cells"]) == (20, expected.eol_cycle - 20, 3)
    assert found["soh_measured"] and found["methods"][0]["next_capacity_ah"] == CAPACITIES_AH[-1]
    text = run("predict", campaign, *options).stdout
    assert "SIMULATED" in text and f"cycle {expected.eol_cycle} " in text
    assert f"90 % interval {expected.low - 20} to {expected.high - 20}" in text


def test_predict_on_a_table_asks_for_what_is_missing(table):
    with pytest.raises(DataError, match="--cell: A, B, C"):
        run("predict", table)
    with pytest.raises(DataError, match="--eol-ah"):
        run("predict", table, "--cell", "B")
    assert "was reached at cycle" in run("predict", table, "--cell", "B", "--rated-ah", 2).stdout
    assert run("predict", table, "--eol-ah", "nan").exit_code == 2


def test_replay_makes_its_own_estimates(campaign):
    lines = run("replay", campaign / "cell.h5").stdout.splitlines()
    assert len(lines) == 21 and "no forecast" in lines[1]
    assert f"cycle {forecast_rul(CAPACITIES_AH, 1.6).eol_cycle} " in lines[-1]
    assert len([json.loads(line) for line in run("replay", campaign, "--json").stdout.splitlines()]) == 41


def test_backtest_on_a_named_fleet(table):
    assert "3 cells" in run("fleet", "add", "lot", table).stdout
    assert re.search(r"lot +3", run("fleet", "list").stdout)
    results = json.loads(run("backtest", "lot", "--eol-ah", 1.6, "--jobs", 1, "--json").stdout)
    assert [result["method"] for result in results] == ["default", "straight-line", "fleet-median"]
    text = run("backtest", "lot", "--eol-ah", 1.6, "--jobs", 1, "--cold", "--per-cell").stdout
    assert "alpha-lambda" in text and "\n  B " in text and "fleet-median" not in text
    with pytest.raises(DataError, match="--all"):
        run("fleet", "remove", "lot")
    run("fleet", "remove", "lot", "--all")
    assert "no named fleet" in run("fleet", "list").stdout


def test_methods_lists_the_papers_too():
    assert re.search(r"(?s)default.*vmd-arima-gm.*lstm-soh=MODEL", run("methods").stdout)


def test_the_report_shows_live_estimates_and_keeps_text_as_text(campaign, tmp_path):
    run("report", campaign, "--out", tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    for words in (
        "cycle 4321",
        "cycle 777",
        "as they were made",
        "Simulated data",
        "DL3021",
        "Too hot",
        "not JSON",
    ):
        assert words in page
    assert "<script" not in page and page.count("&lt;script") == 4
    assert re.findall(r'(?:src|href)="(.{10})', page) == ["data:image"] * 5
    with pytest.raises(DataError, match="already exists"):
        run("report", campaign, "--out", tmp_path / "page.html")


def test_another_threshold_makes_the_report_replay(campaign, tmp_path):
    write_report(campaign, tmp_path / "page.html", eol_ah=1.7)
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert f"cycle {forecast_rul(CAPACITIES_AH, 1.7).eol_cycle} " in page and "made again" in page


def test_a_cancelled_report_leaves_nothing(campaign, tmp_path):
    def cancel(fraction, doing):
        if fraction > 0.5:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        write_report(campaign, tmp_path / "page.html", progress=cancel)
    assert list(tmp_path.iterdir()) == []
