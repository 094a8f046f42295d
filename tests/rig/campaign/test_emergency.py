import pytest

from rig import start_campaign
from rig.campaign.emergency import switch_rig_off
from rig.instruments.rigfile import load_rig
from rig.instruments.station import Station
from rig.simulation.emulators import EmulatedRig
from scripts.driving import eventually
from tests.rig.instruments.helpers import BACKSTOPS, DISCHARGE, needs_pty


@needs_pty
@pytest.mark.slow
def test_a_controllers_word_counts_for_the_serial_ports_that_it_holds_and_no_others(
    tmp_path, protocol_file, out
):
    with EmulatedRig(2, kind="scpi", supply="2460", link="serial") as emulated:
        rig_file = emulated.write_rig(tmp_path / "rig.toml")
        first, second = emulated.channels.values()
        campaign = start_campaign(
            protocol_file("Discharge at 0.5 A for 10 minutes"), rig_file, out, channel="cell1"
        )
        with Station(load_rig(rig_file)) as other_program:
            other_program.bench("cell2").connect(BACKSTOPS)
            other_program.bench("cell2").apply(DISCHARGE, 100)
            eventually(lambda: first.current_a < -0.4)
            problems = switch_rig_off(rig_file)
            assert {problem.partition(":")[0] for problem in problems} == {"cell2"}
            assert abs(first.current_a) < 0.001
            assert second.current_a == -0.8
        assert campaign.status().channels[0].state == "tripped"
