import pytest

from rig.control import second_meter
from rig.control.diagnostics import cross_checks
from rig.control.recording import zero
from rig.control.steering import Steering
from tests.rig.trials.drawing import draw
from tests.rig.trials.judging import broken_rules, judge
from tests.rig.trials.running import run_trial


@pytest.mark.slow
@pytest.mark.parametrize("first", range(0, 300, 50))
def test_no_trial_breaks_a_rule(first):
    """Replay one with `python -m tests.rig.trials SEED`."""
    assert {seed: found for seed in range(first, first + 50) if (found := broken_rules(seed))} == {}


def test_a_seed_replays_alone():
    first, again = (run_trial(draw(7)) for _ in range(2))
    assert repr(first.samples) == repr(again.samples)
    assert len(first.samples) > 100


def trust_the_sensor_alone(patch):
    patch.setattr(second_meter.SecondMeter, "take", lambda *_: None)
    patch.setattr(second_meter.SecondMeter, "lead_drop_v", lambda *_: 0.3)


def trip_on_any_open_contact(patch):
    patch.setattr(cross_checks, "TOO_LITTLE_SAMPLES", 3)


def count_the_zero_error(patch):
    patch.setattr(zero.CurrentZero, "learn", lambda *_: None)


def start_the_clock_before_the_output(patch):
    put_out = Steering._put_out

    def early(self, drive, *, new_step=False):
        asked_s = self._clock.newest_s
        put_out(self, drive, new_step=new_step)
        if new_step:
            self.due_s -= self.counted_until_s - asked_s
            self.counted_until_s = asked_s

    patch.setattr(Steering, "_put_out", early)


def resume_into_the_same_trip(patch):
    patch.setattr(Steering, "prepare_for_a_resume", lambda *_: None)


def is_sound(trial):
    return not trial.fault


@pytest.mark.slow
@pytest.mark.parametrize(
    ("put_back", "rule", "suits"),
    [
        (trust_the_sensor_alone, "harm", lambda t: "voltage sensor" in t.fault and " top " in t.description),
        (trip_on_any_open_contact, "nuisance", lambda t: is_sound(t) and t.bench.errors.opens_per_s > 0.002),
        (count_the_zero_error, "untrue data", lambda t: is_sound(t) and " top " in t.description),
        (start_the_clock_before_the_output, "untrue data", lambda t: is_sound(t) and t.pulse_s),
        (resume_into_the_same_trip, "dead end", lambda t: t.fault == "wait that never ends"),
    ],
)
def test_the_judge_notices_a_fault_that_is_put_back(monkeypatch, put_back, rule, suits):
    put_back(monkeypatch)
    trials = (trial for trial in map(draw, range(1500)) if suits(trial))
    seed = next(trial.seed for trial in trials if rule in judge(run_trial(trial)))
    monkeypatch.undo()
    assert broken_rules(seed) == {}
