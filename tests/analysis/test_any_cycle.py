"""The table of steps, one cycle's curves, and picking cycles from a file."""

import numpy as np
import pytest

from analysis.cycles.curves import POINTS, cycle_curves, dvdq
from analysis.cycles.picking import CycleFile, cycles_text, parse_cycles
from analysis.cycles.steps import step_table
from analysis.datasets import CellRecord, Operation, import_cell, read_cell, write_cell
from analysis.datasets.hdf5.file import CellWriter
from analysis.system.errors import DataError


def operation(kind, current_a, voltage_v, start_s=0.0, **extra):
    data = {
        "Time": np.arange(len(current_a), dtype=float),
        "Current_measured": np.array(current_a, dtype=float),
        "Voltage_measured": np.array(voltage_v, dtype=float),
        "Temperature_measured": np.full(len(current_a), np.nan),
    }
    return Operation(kind, (np.nan,) * 6, np.nan, data, (), extra, {"start_s": start_s})


def cycle(start_s=0.0):
    """1 Ah in over an hour, a rest, then 1 Ah out over half an hour, falling by 0.8 V an ampere hour."""
    charge = operation(
        "charge",
        np.repeat([1, 0], [3601, 600]),
        [*np.linspace(3.2, 4.2, 3601), *[4.1] * 600],
        start_s,
        step=np.repeat([1, 2], [3601, 600]),
        step_kind=np.repeat([1, 0], [3601, 600]),
    )
    steps = np.full(1801, 3)
    falling_v = np.linspace(4.0, 3.2, 1801)
    return [
        charge,
        operation("discharge", [-2] * 1801, falling_v, start_s + 4201, step=steps, step_kind=steps),
    ]


def test_each_step_has_its_time_charge_energy_and_ends():
    charge, rest, discharge = step_table(cycle(500))
    assert [(s.number, s.kind, s.start_s, s.duration_s) for s in (charge, rest, discharge)] == [
        (1, "charge", 0, 3600),
        (2, "rest", 3600, 600),
        (3, "discharge", 4201, 1800),
    ]
    assert (charge.charge_ah, rest.charge_ah, discharge.charge_ah) == pytest.approx((1, 0, -1), abs=2e-4)
    assert rest.charge_ah == 0
    assert (charge.energy_wh, discharge.energy_wh) == pytest.approx((3.7, -3.6), abs=1e-3)
    assert (discharge.start_voltage_v, discharge.end_voltage_v, discharge.end_current_a) == (4, 3.2, -2)
    assert np.isnan(charge.peak_temperature_c)


def test_a_profile_counts_its_pulses_of_charge_against_its_capacity():
    current_a = np.tile(np.repeat([-2.0, 1.0, 0.0], 10), 20)
    extra = {"step": np.full(600, 4), "step_kind": np.full(600, 3)}
    operations = [operation("discharge", current_a, [3.7] * 600, **extra)]
    (step,) = step_table(operations)
    assert cycle_curves(operations).discharge.voltage.x[-1] == pytest.approx(210 / 3600, rel=0.02)
    assert (step.kind, step.charge_ah) == ("discharge", pytest.approx(-200 / 3600, rel=0.01))


@pytest.mark.slow
def test_nasas_steps_are_told_from_the_samples(shared_data, tmp_path):
    import_cell(shared_data / "nasa" / "B0005.mat", file := tmp_path / "B0005.h5")
    operations = CycleFile(file).operations(100)
    steps = [step for step in step_table(operations) if abs(step.charge_ah) > 0.02]
    assert [step.kind for step in steps] == ["charge", "hold", "discharge"]
    capacities_ah = [one.capacity_ah for one in read_cell(file).operations if one.type == "discharge"]
    assert -steps[-1].charge_ah == pytest.approx(capacities_ah[99], rel=0.005)


def test_the_curves_of_a_straight_cell_have_its_slope():
    curves = cycle_curves(cycle(500))
    assert curves.discharge.dvdq.y == pytest.approx(0.8)
    assert curves.charge.dvdq.y == pytest.approx(1.0)
    assert curves.discharge.dqdv.y == pytest.approx(1 / 0.8)
    assert (curves.discharge.voltage.x[-1], curves.discharge.voltage.y[-1]) == pytest.approx((1, 3.2))
    assert (curves.voltage.x[0], curves.voltage.x[-1]) == (0, 6001)


def test_dvdq_finds_a_step_between_two_plateaus_through_noise():
    drawn_ah = np.linspace(0, 1, 3601)
    voltage_v = 3.9 - 0.1 * drawn_ah - 0.03 * np.tanh((drawn_ah - 0.6) / 0.04)
    noise_v = np.random.default_rng(0).normal(0, 0.001, 3601)
    x, y = dvdq(operation("discharge", [-1] * 3601, voltage_v + noise_v))
    assert (x[y.argmax()], y.max()) == (pytest.approx(0.6, abs=0.02), pytest.approx(0.85, rel=0.12))


def test_thinning_keeps_a_pulse_of_one_sample():
    current_a = np.full(20_000, -1.0)
    current_a[12_345] = -5
    curve = cycle_curves([operation("discharge", current_a, np.linspace(4, 3, 20_000))]).current
    assert len(curve.x) <= POINTS and curve.x[curve.y.argmin()] == 12_345


def test_operations_without_current_or_samples_give_nothing():
    for operations in ([], [operation("discharge", [], [])], [operation("discharge", [0, 0], [3, 3])]):
        assert not cycle_curves(operations).discharge.voltage.x.size
    assert step_table([operation("charge", [], [])]) == []


def test_any_cycle_of_a_growing_file_is_reached(tmp_path):
    write_cell(CellRecord("a", 1.0, [*cycle(), cycle(7000)[0]]), file := tmp_path / "a.h5")
    cycles = CycleFile(file)
    assert (len(cycles.operations(1)), cycles.operations(2), cycles.operations(0)) == (2, [], [])
    with CellWriter(file) as writer:
        for one in cycle(14_000):
            writer.append(one)
    assert [one.attrs["start_s"] for one in cycles.operations(2)] == [7000, 14_000, 18_201]

    for last, held in zip(cycle(21_000), (0, 1), strict=True):  # a rest, rewritten as a discharge
        with CellWriter(file) as writer:
            writer.truncate(5)
            writer.append(last)
        assert len(cycles.operations(3)) == held


@pytest.mark.parametrize(
    ("text", "cycles"),
    [
        ("3, 1;7 - 9", [1, 3, 7, 8, 9]),
        ("Every  10, last", [1, 10, 20, 25]),
        ("999999999 to 24", [24, 25]),
        ("all", list(range(1, 26))),
        ("", []),
    ],
)
def test_cycles_are_named_as_people_write_them(text, cycles):
    assert parse_cycles(text, range(1, 26)) == cycles
    assert parse_cycles(cycles_text(cycles), range(1, 26)) == cycles


@pytest.mark.parametrize("text", ["26", "0", "every 0", "ten", "1.5", "-3"])
def test_what_names_no_cycle_is_refused(text):
    with pytest.raises(DataError, match="no cycle"):
        parse_cycles(text, range(1, 26))
