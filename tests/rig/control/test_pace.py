from dataclasses import replace

import pytest

from protocols import load_protocol
from rig.campaign.dry_run import dry_run
from rig.control.pace import Pace
from rig.journal.position import Position


@pytest.mark.slow
@pytest.mark.parametrize("preset", ["nasa-b0005", "general-lfp"])
def test_a_first_cycles_steps_take_about_as_long_as_expected(preset):
    protocol = load_protocol(preset)
    first = dry_run(protocol).passes[0]
    starts = {
        sample[-2]: before for sample, before in zip(first.samples[:0:-1], first.samples[-2::-1], strict=True)
    }
    for number, step in enumerate(protocol.steps, 1):
        position = Position(step=number, voltage_v=starts[number][2], current_a=starts[number][3])
        expected_s = Pace(protocol).begin(step, position)
        assert expected_s == pytest.approx(first.seconds[number], rel=0.3, abs=120), step.text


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
