from dataclasses import replace

import pytest

from protocols import load_protocol
from rig.control.channel import Channel
from rig.control.steps.pace import Pace
from rig.journal.position import LIVE, Position
from rig.simulation.bench import SimulatedBench
from rig.simulation.cell import stand_in_cell


@pytest.mark.slow
@pytest.mark.parametrize("preset", ["nasa-b0005", "general-lfp"])
def test_steps_take_about_as_long_as_expected_from_the_first_cycle_on(preset):
    protocol, p = load_protocol(preset), Position()
    bench = SimulatedBench(protocol.rated_capacity_ah, cell=stand_in_cell(protocol, seed=1))
    channel, times_s = Channel(protocol, p, bench, cycles=2, accelerated=True), {}
    channel.command("resume")
    while p.state in LIVE:
        times_s[p.cycle, p.step] = p.step_expected_s, p.step_elapsed_s
        channel.tick()
    assert len(times_s) >= 10
    for step, (expected_s, taken_s) in times_s.items():
        assert expected_s == pytest.approx(taken_s, rel=0.15, abs=120), step


def test_a_step_is_expected_to_last_as_it_did_if_it_begins_alike():
    protocol = load_protocol("nasa-b0005")
    pace, charge = Pace(protocol), protocol.steps[0]
    empty = Position(voltage_v=3.3, current_a=0.0)
    pace.begin(charge, empty)
    pace.end(replace(empty, step_elapsed_s=1234.0))
    assert pace.begin(charge, replace(empty, voltage_v=3.35)) == 1234
    assert pace.begin(charge, replace(empty, voltage_v=3.9)) < 1000


def test_nothing_is_expected_of_a_wait_for_a_temperature():
    protocol = load_protocol("nasa-b0005")
    wait = replace(protocol.steps[2], duration_s=None, until_below_c=25.0)
    assert Pace(protocol).begin(wait, Position(voltage_v=3.7, current_a=0.0)) is None
