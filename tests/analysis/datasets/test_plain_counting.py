"""The charge in a plain table, where its counter or its rows' timing would give a wrong one."""

import numpy as np
import pandas as pd
import pytest

from analysis.datasets import AmbiguousSource, load_cell
from tests.analysis.datasets.cells import capacities, cycling, notices, save
from tests.analysis.datasets.home_made import NOISE, flags, plain, with_load_off


def loaded(current_a, interval_s=5.0):
    """A cell that these currents empty, with the Ah that have left it before each row."""
    drawn_ah = np.append(0, -current_a.cumsum()[:-1]) * interval_s / 3600
    voltage_v = 4.1 - 1.2 * drawn_ah / drawn_ah[-1] + 0.03 * current_a
    time_s = interval_s * np.arange(len(current_a))
    return pd.DataFrame({"t": time_s, "v": voltage_v, "i": current_a, "q": drawn_ah})


def read(tmp_path, log, **more):
    return load_cell(save(tmp_path / "log.csv", plain(log, **more)))


PULSES = loaded(np.tile(np.repeat([0.0, -2.0, 0.0], [6, 10, 6]), 40))


@pytest.mark.parametrize(
    ("counter", "cause"),
    [
        (-PULSES.i * 5 / 3600 * (1 + 0.01 * np.resize(NOISE, len(PULSES))), "each row's own charge"),
        (PULSES.q // 0.1 * 0.1 * 0.95, "too few digits"),
        ((PULSES.q - PULSES.q.where(PULSES.i == 0).ffill()) * (PULSES.i < 0), "begins again"),
        (PULSES.q + 0.06 * PULSES.t / 3600, "counts on while no current flows"),
    ],
    ids=["each row's", "coarse", "restarts", "creeps"],
)
def test_a_counter_that_knows_less_than_the_current_gives_way_to_it(tmp_path, counter, cause):
    record = read(tmp_path, PULSES, **{"Capacity (Ah)": counter})
    assert capacities(record) == pytest.approx([PULSES.q.iloc[-1]], rel=0.003) and cause in notices(record)


def test_a_counter_that_is_written_a_row_late_keeps_each_pulses_end(tmp_path):
    log = loaded(np.concatenate([PULSES.i, np.full(300, 2.0)]))
    log["v"] = 4.1 - log.q + 0.03 * log.i
    record = read(tmp_path, log, **{"Capacity (Ah)": log.q.diff().abs().fillna(0).cumsum()})
    assert capacities(record) == pytest.approx([PULSES.q.iloc[-1]], rel=0.003)
    assert "integrated" not in notices(record)


def test_a_drive_cycle_loses_nothing_at_its_turns(tmp_path):
    log = loaded(np.tile([-0.2, -1.0, -2.0, -3.0, -4.0, -5.0, 2.0, 1.0, 0.0, 0.0], 100))
    assert capacities(read(tmp_path, log)) == pytest.approx([log.q.iloc[-1]], rel=0.005)


def test_a_log_may_begin_with_a_drive_cycle_and_go_on_to_a_charge(tmp_path):
    log = loaded(np.concatenate([np.tile([-1.0, -3.0, 1.0, -5.0, -2.0], 200), np.full(300, 2.0)]))
    log["v"] = 4.1 - 0.4 * log.q + 0.03 * log.i
    assert capacities(read(tmp_path, log)) == pytest.approx([log.q.max()], rel=0.005)


def test_a_long_braking_stays_inside_its_drive_cycle(tmp_path):
    driving_a = np.tile([-1.0, -3.0, -5.0, -2.0, 1.0], 100)
    log = loaded(np.concatenate([driving_a, np.full(50, 2.0), driving_a[:-1]]))
    assert capacities(read(tmp_path, log)) == pytest.approx([log.q.iloc[-1]], rel=0.005)


def test_a_current_that_is_logged_as_it_changes_holds_until_the_next_row(tmp_path):
    since_change = PULSES.groupby((PULSES.i.diff() != 0).cumsum()).cumcount()
    log = PULSES[(since_change < 3) | ((PULSES.i < 0) & (since_change % 3 == 0))]
    assert capacities(read(tmp_path, log)) == pytest.approx([PULSES.q.iloc[-1]], rel=0.003)


def test_a_rest_that_is_logged_only_at_its_end_is_not_held(tmp_path):
    log = cycling([1.0] * 12)
    log = log[(log.i != 0) | (log.i.shift(-1) != 0)]
    assert capacities(read(tmp_path, log)) == pytest.approx([1] * 12, abs=0.001)


def test_a_packs_discharges_end_alike_within_a_margin_for_each_cell(tmp_path):
    log = cycling()
    log["v"] = 12 * (log.v + 0.04 * (log.cycle == 2) * (log.i < 0))
    assert flags(read(tmp_path, log)) == [()] * 3


def test_a_bad_contact_does_not_split_a_discharge(tmp_path):
    log = with_load_off()
    log.loc[100:104, "v"] = 1.7
    assert capacities(read(tmp_path, log)) == pytest.approx([1], abs=0.01)


def test_a_nickel_cells_dip_and_trickle_are_no_discharge(tmp_path):
    steps = [
        (0.0, [1.2] * 20),
        (1.0, np.interp(range(400), [0, 300, 360, 399], [1.28, 1.42, 1.52, 1.49])),
        (0.05, np.linspace(1.44, 1.41, 200)),
        (0.0, [1.39] * 30),
        (0.5, np.interp(range(720), [0, 60, 650, 719], [1.34, 1.26, 1.16, 1.0])),
    ]
    log = pd.concat([pd.DataFrame({"i": amps, "v": volts}) for amps, volts in steps], ignore_index=True)
    record = read(tmp_path, log.assign(t=10 * log.index))
    assert capacities(record) == pytest.approx([1], abs=0.005)


def test_brief_pulses_under_one_state_are_no_noise(tmp_path):
    log = loaded(np.tile(np.repeat([-2.0, 0.0], [4, 16]), 60))
    log["i"] += 0.002 * np.resize(NOISE, len(log)) * (log.i == 0)
    state = np.where(log.index < len(log) - 10, "discharging", "idle")
    assert flags(read(tmp_path, log, Mode=state)) == [()]


@pytest.mark.parametrize("unit", [" (Ah)", ""])
def test_a_counter_that_assumes_another_pace_of_rows_is_asked_about(tmp_path, unit):
    log = loaded(np.full(720, -25.0))
    columns = {"Time": log.t, "Voltage": log.v + 0.7, "Current": log.i, f"Capacity{unit}": 0.93 * log.q}
    path = save(tmp_path / "log.csv", columns)
    with pytest.raises(AmbiguousSource) as asked:
        load_cell(path)
    assert asked.value.guess.keys() == {"columns"}
    with pytest.raises(AmbiguousSource, match="7% off the current"):
        load_cell(path, current_unit="A")


def test_a_rare_full_scale_current_that_the_voltage_does_not_show_is_not_counted(tmp_path):
    log = loaded(np.full(720, -1.0))
    log.loc[[100, 400], "i"] = 12.0
    record = read(tmp_path, log)
    assert capacities(record) == pytest.approx([1], abs=0.002) and flags(record) == [("implausible_current",)]


def test_a_load_after_a_holds_tail_is_a_new_one_though_it_is_small(tmp_path):
    steps = [
        (0.0, [3.9] * 10),
        (2.0, np.linspace(4.0, 4.2, 60)),
        (np.geomspace(2, 0.05, 60), [4.2] * 60),
        (0.4, np.linspace(4.17, 3.0, 900)),
    ]
    log = pd.concat([pd.DataFrame({"i": amps, "v": volts}) for amps, volts in steps], ignore_index=True)
    path = save(tmp_path / "log.csv", plain(log.assign(t=10 * log.index)))
    assert capacities(load_cell(path, current_sign="from-voltage")) == pytest.approx([1], abs=0.005)


def test_bare_amperes_that_hardly_move_the_voltage_are_asked_about_with_no_guess(tmp_path):
    time_s = np.arange(0, 3600, 10)
    path = save(tmp_path / "log.csv", {"Time (s)": time_s, "Voltage": 3 - time_s / 1e5, "Current": -5.5})
    with pytest.raises(AmbiguousSource, match="could be in") as asked:
        load_cell(path)
    assert "current_unit" not in asked.value.guess


def test_an_unsigned_load_that_lightens_is_no_charge_though_the_voltage_recovers(tmp_path):
    log = loaded(np.concatenate([np.tile(np.repeat([-4.0, -1.0], 20), 20), np.zeros(30), np.full(500, 2.0)]))
    log["v"] = 4.1 - 0.35 * log.q + 0.02 * log.i + 0.02 * log.i.ewm(span=15).mean()
    path = save(tmp_path / "log.csv", plain(log.assign(i=log.i.abs())))
    assert capacities(load_cell(path)) == pytest.approx([log.q.max()], rel=0.005)


def test_a_row_of_braking_is_no_charge_where_the_counters_went_on_discharging(tmp_path):
    log = loaded(np.full(100, -2.0), interval_s=60)
    log.loc[97, "i"] = 2.0
    log.loc[97:, "q"] += 0.05
    record = read(tmp_path, log, **{"Discharge capacity (Ah)": log.q, "Charge capacity (Ah)": 0.0})
    assert capacities(record) == pytest.approx([log.q.max()], rel=0.005)


def test_a_counter_that_begins_again_only_as_the_current_turns_is_kept(tmp_path):
    log = loaded(np.tile(np.repeat([0.0, -1.0, 0.0, 1.0], [5, 41, 5, 41]), 8), interval_s=90)
    log["v"] = 4.1 - log.q + 0.03 * log.i
    counter = log.groupby((log.i.diff() != 0).cumsum()).cumcount() * log.i.abs() / 40
    assert capacities(read(tmp_path, log, **{"Capacity (Ah)": counter})) == pytest.approx([1] * 8)
