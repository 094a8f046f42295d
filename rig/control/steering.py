"""Runs the engine's steps on the outputs: when each begins and ends, and what it asks for meanwhile."""

from collections.abc import Callable
from math import inf, isnan, nan

from rig.control.comparison import Comparison
from rig.control.diagnostics.cross_checks import IDLE_CURRENT_A, CrossChecks
from rig.control.heat import Heat
from rig.control.outputs import LATE_S, Outputs
from rig.control.recording.sample_clock import SampleClock
from rig.control.response import CellResponse
from rig.control.second_meter import SecondMeter
from rig.control.second_opinion import NEAR_A_LIMIT_V, SecondOpinion
from rig.control.steps.charging import NEAR_V, Charging
from rig.control.steps.engine import Engine
from rig.control.steps.measures import Measures
from rig.control.steps.regulator import Regulator
from rig.control.steps.step_ends import Ending
from rig.instruments.roles import Bench, Readback
from rig.protection import Drive, Fault

ON_THE_SECOND_S = 0.1  # a step that begins this soon after a sample keeps to the samples' beat
KNEE_STEEPENING = 4.0  # at a cell's knee, one second's fall can be this many times the last
MOST_FORESEEN_V = 0.4  # no step is left out for a larger fall than this: the resistance may be misjudged
MOST_READBACKS_PUT_OFF = 3
SAGGING_SAMPLES = 3  # a source that holds its voltage for this long has reached it


class Steering:
    """`send` gets set-points to the outputs, and returns whether they arrived."""

    def __init__(
        self,
        engine: Engine,
        outputs: Outputs,
        bench: Bench,
        clock: SampleClock,
        heat: Heat,
        send: Callable[[Drive, bool], bool],
    ) -> None:
        limits = engine.newest.protocol.limits
        self.limits = limits
        self.response = response = CellResponse(engine.protocol.rated_capacity_ah)
        self.measures = Measures(engine, response)
        self.checks = CrossChecks(
            outputs,
            response,
            max_lead_drop_v=bench.max_lead_drop_v,
            spot_readings=bench.reads_from_instruments,
        )
        self.counted_until_s = inf  # the step's time is counted up to here; inf while its clock stands
        self.due_s = inf  # when the step ends, if that is before the next sample
        self._engine, self._position, self._outputs = engine, engine.position, outputs
        self._clock, self._heat, self._send = clock, heat, send
        self._source, self._load = (
            SecondMeter(sign, response, sensor_is_coarse=bench.reads_from_instruments) for sign in (1, -1)
        )
        self._charging = Charging(
            limits, response, self._source, bench.max_lead_drop_v, fixed=bench.fixed_charger
        )
        self._regulator = Regulator(limits, response, self._charging, self._load)
        self._opinion = SecondOpinion(engine, response, source_has_leads=bool(bench.max_lead_drop_v))
        self._comparison: Comparison | None = None
        self._comparison_is_owed = False
        self._began_s = -inf
        self._own_v = nan
        self.readback_s = 0.0  # how long the newest one took
        self._readbacks_put_off = 0
        self._sagging_samples = 0
        self._wanted_a = 0.0

    def take_limits(self) -> None:
        self.limits = self._charging.limits = self._regulator.limits = self._engine.newest.protocol.limits

    def halt(self) -> None:
        self.counted_until_s = self.due_s = inf
        self._comparison, self._comparison_is_owed = None, False
        self.checks.start_afresh()
        self.measures.abandon()

    def has_no_time_for_a_readback(self) -> bool:
        """It would make the step end late. That cannot go on for long, since the readback guards the cell."""
        if self._outputs.drive.mode == "off":
            return False
        is_tight = self.due_s < self._clock.newest_s + 3 and self._readbacks_put_off < MOST_READBACKS_PUT_OFF
        # New set-points may follow it.
        if is_tight and self._clock.now_s() + 1.5 * self.readback_s > self.due_s + ON_THE_SECOND_S:
            self._readbacks_put_off += 1
        else:
            self._readbacks_put_off = 0
        return bool(self._readbacks_put_off)

    def needs_a_readback_now(self) -> bool:
        """Steps of a second or two leave too few other moments for one."""
        return self._engine.step.time_limit_s < 3 and not self._comparison

    def leave(self, ending: Ending) -> None:
        self.measures.end(on_time=ending.reason == "time")
        self.counted_until_s = self.due_s = inf

    def check_charge_passed(self) -> Fault | None:
        passed_ah = self._position.operation_charge_ah
        if abs(passed_ah) > self._engine.ledger.most_charge_ah and passed_ah * self._outputs.asked_a > 0:
            return Fault("over_capacity", f"{abs(passed_ah):.4g} Ah have passed, more than the cell can hold")
        return None

    def prepare_for_a_resume(self, fault: Fault) -> None:
        """Before a trip, so that resuming does not simply repeat it."""
        p, mode = self._position, self._outputs.drive.mode
        at_its_limit = (fault.code, mode) in (("under_voltage", "discharge"), ("over_voltage", "charge"))
        if fault.code == "time_limit" and not self._engine.step.recovers_from_v:
            p.step_limit_from_s = p.step_elapsed_s
        is_spent = fault.code == "over_capacity" or (at_its_limit and not self.response.is_odd)
        if is_spent and mode != "off" and mode == p.operation.type:
            p.barred = mode

    def met_already(self) -> Ending | Fault | None:
        """What ends the step before it has drawn anything."""
        engine, p, response = self._engine, self._position, self.response
        step, ends = engine.step, engine.ends
        if step.action != "rest" and p.barred == ("discharge" if step.discharges else "charge"):
            return Ending("skipped")
        if step.time_limit_s + p.step_limit_from_s - p.step_elapsed_s <= ON_THE_SECOND_S:
            return self.time_is_up()
        voltage_v = least_v = most_v = response.voltage_v
        if voltage_v < engine.floor_v:  # a recovery charge was left too soon
            return Fault("under_voltage", f"{voltage_v:.3f} V is under the limit of {engine.floor_v:g} V")
        if step.action != "rest" and not step.profile:
            step_a = self._regulator.wanted_a(step, 0.0) - response.current_a
            ohms = response.resistance_ohm(charging=not step.discharges)
            eases = step_a > IDLE_CURRENT_A if step.discharges else step_a < -IDLE_CURRENT_A
            if step.action == "hold" or (eases and not ohms):
                least_v = most_v = nan
            elif step.discharges:
                least_v = voltage_v + max(ohms * step_a * (1.5 if step_a > 0 else 0.8), -MOST_FORESEEN_V)
                least_v = -inf if self._might_pass_the_floor(step_a) else least_v
                most_v = nan if step_a < -IDLE_CURRENT_A else voltage_v
            else:  # the source itself keeps a charge from passing its voltage
                most_v = voltage_v + 1.5 * ohms * min(step_a, 0.0)
                least_v = nan if step_a > IDLE_CURRENT_A else voltage_v
        elif abs(response.current_a) > IDLE_CURRENT_A:
            least_v = most_v = nan  # that was the voltage under the step before
        return ends.by_voltage(least_v, most_v) or (self._slow_ending() if ends.has_slow_ends else None)

    def start(self) -> None:
        """Put out the step's set-points. Its clock starts once they are in force."""
        engine, outputs = self._engine, self._outputs
        self.counted_until_s = self.due_s = inf
        if self._comparison_is_owed and outputs.drive.mode != "off":
            self._compare()
            return
        self._comparison, self._sagging_samples = None, 0
        step, elapsed_s = engine.step, self._position.step_elapsed_s
        self.measures.begin()
        self.checks.begin_taper(elapsed_s, step.current_a or 0.0)
        self._wanted_a = self._regulator.wanted_a(step, elapsed_s)
        self._put_out(self._regulator.start(step, engine.target_v, elapsed_s, outputs.drive), new_step=True)

    def check_sample(self, current_a: float) -> Fault | None:
        """Hold the newest sample against the set-points, in any live state."""
        response, outputs = self.response, self._outputs
        if response.leap_v:
            return Fault("sense_lead", f"the voltage leapt by {response.leap_v:+.3f} V, which no cell does")
        may_sag = False
        if outputs.drive.mode == "charge" and not self._comparison:
            if self._clock.newest_s > self._began_s and not response.is_odd:
                self._charging.judge()
            may_sag = self._charging.may_sag
        elif self._charging.may_sag and self._clock.newest_s - 1 < outputs.settled_s:
            may_sag = True
        return self.checks.check_current(current_a, self._clock.newest_s, may_sag)

    def ending(self) -> Ending | Fault | None:
        """What ends the step at the newest sample, if anything."""
        engine, p, response = self._engine, self._position, self.response
        step, ends, end_s = engine.step, engine.ends, self._clock.newest_s
        if self._comparison or end_s <= self._began_s or self.counted_until_s == inf:
            return None
        if step.profile:
            self.measures.follow_profile(self._wanted_a)
        mode = self._outputs.drive.mode
        ending: Ending | Fault | None = None
        if response.is_odd:
            pass
        elif mode == "discharge":
            ending = self._ending_of_a_discharge(end_s)
        elif mode == "charge":
            ending = self._ending_of_a_charge(end_s)
        elif not ends.under_v <= response.voltage_v < ends.over_v and end_s - 1 >= self._began_s:
            ending = ends.by_voltage(response.voltage_v, response.voltage_v)
        if ending or (ends.has_slow_ends and (ending := self._slow_ending())):
            return ending
        left_s = step.time_limit_s + p.step_limit_from_s - p.step_elapsed_s
        if left_s <= ON_THE_SECOND_S:
            return self.time_is_up()
        if left_s < 1 - ON_THE_SECOND_S:
            self.due_s = end_s + left_s
        return None

    def time_is_up(self) -> Ending | Fault:
        step, p = self._engine.step, self._position
        p.step_elapsed_s = max(p.step_elapsed_s, step.time_limit_s + p.step_limit_from_s)
        if step.duration_s is not None:
            return Ending("time")
        return Fault("time_limit", f"'{step.text}' had not ended after {step.time_limit_s / 60:.0f} min")

    def next_row(self) -> Ending | None:
        """Move a profile on. This comes before the readback, which would make it late."""
        engine, elapsed_s = self._engine, self._position.step_elapsed_s
        if self._comparison or self.counted_until_s == inf:
            return None
        wanted_a = self._regulator.wanted_a(engine.step, elapsed_s)
        too_much = wanted_a < 0 and self._might_pass_the_floor(wanted_a - self.response.current_a)
        if too_much and (ending := engine.ends.by_voltage(-inf, nan)):
            return ending
        if wanted_a != self._wanted_a:
            self._wanted_a = wanted_a
            self._put_out(self._regulator.start(engine.step, engine.target_v, elapsed_s, self._outputs.drive))
        return None

    def supervise(self, readback: Readback) -> Ending | Fault | None:
        """Take the instrument's own readings, then move the set-points."""
        engine, outputs, p = self._engine, self._outputs, self._position
        step, drive, end_s = engine.step, outputs.drive, self._clock.newest_s
        if self._comparison:
            return self._go_on_comparing(self._comparison, readback)
        if drive.mode == "off":
            if outputs.in_doubt:
                self._put_out(drive)
            return None
        self._own_v = own_v = readback.voltage_v
        meter = self._source if drive.mode == "charge" else self._load
        meter.take(readback, drive.current_a)
        if drive.mode == "charge":
            verdict = self._opinion.on_a_charge(meter, own_v, self._charging.ceiling_v, end_s)
        else:
            verdict = self._opinion.on_a_discharge(meter, own_v, end_s)
        if self.response.is_odd and self.response.confirm(meter.change_v) and drive.mode == "discharge":
            verdict = self._ending_of_a_discharge(end_s) or verdict
        if verdict := self.checks.check_meters(readback, end_s) or verdict:
            if not isinstance(verdict, str):
                return verdict
            if verdict == "compare":
                if self._opinion.readings_at_the_limit < 3 and end_s - 1 < self._began_s:
                    return None  # the next sample is the first that is wholly under this current
                self._compare()
                return None
            self._comparison_is_owed = True
        if step.until_current_a is not None and (
            fault := self.checks.check_taper(p.step_elapsed_s, self._holds())
        ):
            return fault
        # A sample from before the change says nothing about the new set-points.
        if end_s - self._began_s > LATE_S:
            drive = self._regulator.follow(step, p.step_elapsed_s, drive, readback)
        if drive is not outputs.drive or outputs.in_doubt:
            self._put_out(drive)
        return None

    def _put_out(self, drive: Drive, *, new_step: bool = False) -> None:
        switches_on = drive.mode not in ("off", self._outputs.drive.mode) or self._outputs.in_doubt
        if drive.mode != self._outputs.drive.mode:
            self._source.forget_readings()
            self._load.forget_readings()
        asked_s = self._clock.now_s()
        if not self._send(drive, new_step):
            return
        # A source or load is set up before it goes on; a new current, or off, acts with the first command.
        in_force_s = self._clock.now_s() if switches_on else asked_s
        if switches_on:  # the last readback was of another instrument
            self.readback_s = max(self.readback_s, min(0.4 * (in_force_s - asked_s), 0.6))
        if in_force_s - self._clock.newest_s <= ON_THE_SECOND_S:
            in_force_s = self._clock.newest_s
        if switches_on or self.counted_until_s == inf:
            self._began_s = in_force_s
        if self.counted_until_s == inf:
            p = self._position
            self.counted_until_s = in_force_s
            self.due_s = in_force_s + self._engine.step.time_limit_s + p.step_limit_from_s - p.step_elapsed_s
            if (
                abs(self.due_s - self._clock.newest_s - round(self.due_s - self._clock.newest_s))
                <= ON_THE_SECOND_S
            ):
                self.due_s += 2 * ON_THE_SECOND_S  # the sample will come first, and end it

    def _holds(self) -> bool:
        step = self._engine.step
        if step.hold_discharges and step.voltage_v:
            at_floor = self._load.steady_v <= self.limits.min_voltage_v + NEAR_V
            return at_floor or self.response.voltage_v <= step.voltage_v + NEAR_V
        return self._charging.holds

    def _slow_ending(self) -> Ending | None:
        engine = self._engine
        return engine.ends.by_slow_ends(
            self._position.step_charge_ah, engine.ledger.soc, self._heat.bounds_c()
        )

    def _ending_of_a_discharge(self, end_s: float) -> Ending | None:
        engine, response, outputs = self._engine, self.response, self._outputs
        ends, least_v = engine.ends, response.voltage_v
        if engine.step.hold_discharges:
            if engine.step.until_current_a is None or end_s - 1 < self._began_s:
                return None
            return ends.by_current(-response.current_a, self._holds())
        if end_s - 1 < outputs.settled_s and (excess_a := outputs.asked_a * 1.05 - response.current_a) > 0.03:
            # Part of this sample is from the heavier current before.
            ohms = response.resistance_ohm(charging=False)
            least_v = least_v + 1.5 * ohms * excess_a if ohms else nan
        elif least_v < ends.under_v + NEAR_A_LIMIT_V and least_v - self._next_fall_v() < engine.floor_v:
            least_v = -inf  # the next sample would be under the limit
        if least_v < ends.under_v or response.voltage_v >= ends.over_v:
            return ends.by_voltage(least_v, response.voltage_v if end_s - 1 >= self._began_s else nan)
        return None

    def _might_pass_the_floor(self, step_a: float) -> bool:
        """Whether the first sample after this step of current might be under the limit."""
        response = self.response
        ohms = max(response.resistance_ohm(charging=False), response.ohms_before)
        fall_v = min(-1.3 * ohms * step_a, MOST_FORESEEN_V) + 2 * max(0.0, -response.drift_v)
        return step_a < -IDLE_CURRENT_A and response.voltage_v - fall_v < self._engine.floor_v

    def _next_fall_v(self) -> float:
        """How far the voltage may fall in the next second. A fall out of a level stretch is a spike."""
        response = self.response
        most_v = (KNEE_STEEPENING + 1) * max(0.0, -response.drift_before_v) + 0.01
        return KNEE_STEEPENING * min(-response.drift_v, -response.change_v, most_v)

    def _ending_of_a_charge(self, end_s: float) -> Ending | Fault | None:
        engine, response, charging = self._engine, self.response, self._charging
        step, ends, most_v = engine.step, engine.ends, response.voltage_v
        sags = charging.holds and response.current_a < 0.9 * self._wanted_a and not charging.is_climbing
        self._sagging_samples = self._sagging_samples + 1 if sags and end_s - 1 >= self._began_s else 0
        if not charging.holds and ends.under_v <= most_v < ends.over_v:
            return ends.by_current(response.current_a, False) if step.until_current_a is not None else None
        is_whole = end_s - 1 >= self._began_s
        if not is_whole and response.current_a > 1.05 * self._wanted_a + 0.03:
            return None  # part of this sample is from the heavier current before
        if step.action == "hold":
            ending = ends.by_voltage(most_v, most_v) if step.loop_exits else None
            if ending or step.until_current_a is None or not is_whole:
                return ending
            return ends.by_current(response.current_a, charging.holds)
        if charging.holds and (most_v >= engine.target_v - 0.001 or self._sagging_samples >= SAGGING_SAMPLES):
            if not (engine.has_voltage_target or step.profile):
                return Fault("over_voltage", f"{most_v:.3f} V reached the limit before the step's end")
            most_v = max(most_v, engine.target_v)
        return ends.by_voltage(response.voltage_v if is_whole else nan, most_v)

    def _compare(self) -> None:
        drive = self._outputs.drive
        if drive.mode == "charge":
            drive = drive._replace(voltage_v=min(drive.voltage_v, self.limits.max_voltage_v))
        meter = self._source if drive.mode == "charge" else self._load
        self._comparison, self._comparison_is_owed = (
            Comparison(meter, self.response, drive, self._own_v),
            False,
        )
        self.counted_until_s = self.due_s = inf
        self._send(self._comparison.drive, False)

    def _go_on_comparing(self, comparison: Comparison, readback: Readback) -> Fault | None:
        if self._outputs.in_doubt:
            self._send(comparison.drive, False)
            return None
        if (outcome := comparison.take(readback)) is not True:
            return outcome or None
        self._opinion.compared_s, self._opinion.readings_at_the_limit = self._clock.newest_s, 0.0
        comparison.meter.forget_readings()
        if not isnan(readback.voltage_v):
            self._engine.log(*comparison.event())
        self.start()
        return None
