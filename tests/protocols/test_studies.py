"""What a study adds to a protocol: a start and an end, SOC, loops that end early, and a recovery charge."""

import pytest

from protocols import ProtocolError, Ratings
from protocols.model import LoopExit, Until
from tests.protocols.samples import STUDY, study

RECOVERY = '"Recover from 1.2 V at C/20 until 2.5 V within 1 hour"'
RECOVERING = STUDY.replace("[start]\nsteps = [", f"[start]\nsteps = [{RECOVERY}, ")


def test_a_study_loads():
    protocol = study()
    assert (protocol.end_of_life_pct, protocol.end_of_life_ah, protocol.chemistry) == (80, 0.88, "lfp")
    assert (protocol.limits.min_charge_temperature_c, protocol.checkup_first) == (0, True)
    assert [step.current_a for step in protocol.start_steps] == [0.55, 0.55]
    assert [step.discharges for step in protocol.checkup_steps] == [False, False, True, True]
    assert [step.until_soc for step in (protocol.steps[1], *protocol.end_steps)] == [0.6, 0.3]


def test_each_step_of_a_loop_knows_its_ways_out():
    inner = '{ repeat = 2, until = "above 40 °C or below 10 % SOC", steps = ["Rest for 5 minutes"] }'
    steps = study(STUDY.replace('"Rest for 5 minutes"', inner)).steps
    assert [step.loop_exits[0].steps_left for step in steps[3:]] == list(range(119, -1, -1))
    assert steps[4].loop_exits == (
        LoopExit(Until(below_v=2.5), 118),
        LoopExit(Until(below_soc=0.1, above_c=40), 1),
    )
    assert not steps[2].loop_exits


def test_a_recovery_charge_is_bounded_and_sets_no_ceiling():
    recovery, hold = study(RECOVERING.replace(', "Charge at 0.5C until 3.6 V"', "", 1)).start_steps
    assert (recovery.recovers_from_v, recovery.until_voltage_v, recovery.current_a) == pytest.approx(
        (1.2, 2.5, 0.055)
    )
    assert (recovery.time_limit_s, recovery.duration_s, hold.current_a) == (3600, None, 2.94)


def test_a_loop_cannot_end_at_a_temperature_that_the_rig_does_not_measure():
    blind = Ratings(5, 5, 5, 50, has_temperature=False)
    study(ratings=blind)
    with pytest.raises(ProtocolError, match=r"line 20: .*no temperature sensor"):
        study(STUDY.replace('"below 2.5 V"', '"below 2.5 V or above 40 °C"'), ratings=blind)


@pytest.mark.parametrize(
    ("old", "new", "line", "cause"),
    [
        ("pct = 80", "pct = 0.8", 3, "per cent"),
        ("pct = 80", "pct = 100", 3, "under 100"),
        ("pct = 80", "pct = 80\nend_of_life_ah = 0.9", 3, "not both"),
        ("end_of_life_pct = 80\n", "", 1, "is missing from [cell]"),
        ('"lfp"', '"lpf"', 4, "did you mean 'lfp'"),
        ("charge_temperature_c = 0", "charge_temperature_c = 60", 12, "under max_temperature_c"),
        ("from 1.2 V", "from 0.6 V", 14, "may be shorted"),
        ("from 1.2 V", "from 2 V", 14, "a plain charge will do"),
        ("at C/20", "at C/5", 14, "at most 0.1C"),
        ("until 2.5 V within", "until 1.8 V within", 14, "min_voltage_v"),
        ("1 hour", "3 hours", 14, "2 hours"),
        (" within 1 hour", "", 14, "all its bounds"),
        (RECOVERY, f'"Rest for 1 s", {RECOVERY}', 14, "first step of [start]"),
        (RECOVERY, f"{{ repeat = 9, steps = [{RECOVERY}] }}", 14, "first step of [start]"),
        ('"below 2.5 V"', '"2.5 V"', 20, "write it like 'below 2.8 V'"),
        ('"below 2.5 V"', '"below 1 A"', 20, "is a current"),
        ('"below 2.5 V"', '"below 1.9 V"', 20, "would trip"),
        ('"below 2.5 V"', '"below 2.5 V or below 2.4 V"', 20, "two ends"),
        ('"below 2.5 V"', '"below 3 V or above 2.5 V"', 20, "at once"),
        ('"below 2.5 V"', '"above 3.5 V"', 20, "more than the rated"),
        ("repeat = 40, ", "", 20, "'repeat' is missing"),
        ("{ profile", "{ profil", 19, "did you mean 'profile'"),
        ("30 % SOC or 3.6 V", "30 % SOC or 3.8 V", 32, "max_voltage_v"),
    ],
)
def test_a_bad_study_is_refused_with_line_and_cause(old, new, line, cause):
    with pytest.raises(ProtocolError) as caught:
        study(RECOVERING.replace(old, new))
    assert cause in caught.value.cause
    assert caught.value.line == line
