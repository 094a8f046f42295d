"""One cell under control: its state, its commands, and a sample a second while it is recorded."""

import time
import typing
from collections.abc import Callable

from protocols.model import Protocol
from rig.control.after_halt import AFTER_HALT_SAMPLES, AfterHalt
from rig.control.diagnostics.cross_checks import IDLE_CURRENT_A
from rig.control.outage import Outage
from rig.control.outputs import BeforeCall, Outputs
from rig.control.process.host import SLEEP_S
from rig.control.recording.sample_clock import SampleClock
from rig.control.recording.sampler import NO_READBACK, Sampler
from rig.control.resuming import count_recovery, voltage_has_moved
from rig.control.safety import Safety
from rig.control.steering import Steering
from rig.control.steps.engine import Engine, Version
from rig.control.steps.step_ends import Ending
from rig.errors import InstrumentError, RigError
from rig.instruments.roles import Bench, Reading
from rig.journal.position import LIVE, Level, Position, State, accepts_command
from rig.journal.store import Batch
from rig.protection import OFF, Drive, Fault

WAIT_S = 0.05  # the longest that a command waits for a read
RECONNECT_PAUSE_S = 2.0
CHECKING_SAMPLES = 2  # before anything is switched on


class Clock(typing.Protocol):
    def monotonic(self) -> float: ...
    def time(self) -> float: ...
    def sleep(self, seconds: float, /) -> None: ...


class Channel:
    """Call `tick` for as long as `position.recording`, and save what `take_batch` gives.

    `protocol` is the version whose steps the position is in. While `accelerated`, time follows the samples
    and not the wall, and a tripped cell is let go at once.
    """

    def __init__(
        self,
        protocol: Protocol,
        position: Position,
        bench: Bench,
        *,
        cycles: int | None = None,
        clock: Clock = time,
        accelerated: bool = False,
        before_call: BeforeCall = lambda slow: None,
        newest: Version | None = None,
        wait_s: float = WAIT_S,
        stop_is_latched: Callable[[], bool] = lambda: False,
    ) -> None:
        self.position = position
        self._stop_is_latched = stop_is_latched
        self._bench, self._clock, self._accelerated, self._wait_s = bench, clock, accelerated, wait_s
        running = Version(position.protocol_version, protocol, cycles)
        self._engine = engine = Engine(position, running, newest or running)
        limits = engine.newest.protocol.limits
        self._sample_clock = SampleClock(None if accelerated else clock.monotonic)
        self._outputs = Outputs(bench, limits, self._sample_clock, before_call)
        self._safety = Safety(limits, has_temperature=bench.has_temperature)
        self._steering = Steering(
            engine, self._outputs, bench, self._sample_clock, self._safety.heat, self._send
        )
        self._sampler = Sampler(
            engine, self._outputs, self._steering, self.log, follows_zero=not bench.reads_from_instruments
        )
        self.after_halt = AfterHalt(position, self._outputs, self._safety.heat, self.log)
        self.after_halt.watches_after_a_trip = not accelerated
        self._outage = Outage(clock.monotonic)
        self._ticks = 0  # since the outputs were connected or switched off
        self._retry_at_s = 0.0
        self._left_at: tuple[float, float] | None = None  # volts and amps when it was last recorded
        self._must_rearm = self._waits_for_a_sample = False
        if newest and newest.number != running.number:
            engine.amend(newest)

    def take_batch(self) -> Batch:
        """All that has happened since the last call, with the position it led to."""
        p, engine, sampler = self.position, self._engine, self._sampler
        p.saved_utc_s = self._clock.time()
        if sampler.samples:
            p.sampled_utc_s = p.saved_utc_s
        batch = Batch(p.to_json(), sampler.samples, engine.ledger.operations, engine.events)
        batch.instruments, self._outputs.identities = self._outputs.identities, {}
        sampler.samples, engine.ledger.operations, engine.events = [], [], []
        return batch

    def log(self, level: Level, code: str, message: str) -> None:
        simulated_utc_s = self.position.utc_s if self._accelerated else 0.0
        self._engine.log(level, code, message, simulated_utc_s or self._clock.time())

    def command(self, action: str, text: str = "") -> str:
        """Obey a command of `ACCEPTED_IN`. Returns why it was ignored, or nothing if it was obeyed."""
        p = self.position
        if not accepts_command(action, p.state, p.unsafe) or (action == "skip_step" and p.ran_out):
            why = f"{action.replace('_', ' ').capitalize()} was ignored, since the cell is {p.state}"
            if action not in ("interrupt", "emergency_stop", "recover"):
                self.log("info", "ignored", why)
            return why
        if action == "resume":
            self.log("info", "resume", "Resuming" if p.elapsed_s else "Starting")
            self._left_at = (p.voltage_v, p.current_a) if p.state != "paused" else None
            self._reconnect("starting")
        elif action == "recover":
            self._recover(text)
        elif action in ("pause", "stop"):
            self._halt("paused" if action == "pause" else "stopped")
            self.log("info", p.state, p.state.capitalize())
        elif action == "interrupt":
            self.interrupt(Fault("interrupted", text or "asked to shut down"))
        elif action == "emergency_stop":
            self.trip(Fault("emergency_stop", "emergency stop"))
        elif action == "acknowledge":
            self.log("info", "acknowledged", f"Acknowledged: {p.unsafe or p.cause}")
            if p.state == "tripped" and p.ran_out:
                self._finish("its last step was skipped")
            elif p.state == "tripped":
                p.move_to("interrupted", "interrupted", p.cause)
            p.unsafe, p.ran_out = "", False
            self.after_halt.forget_current()
            self.release()
        elif action == "stop_after_cycle":
            p.stop_after_cycle = True
            self.log("info", action, "Will stop after this cycle")
        elif action == "skip_step":
            self.log("info", action, f"Skipped '{p.step_text}'")
            self._engine.begin()
            p.flag_interrupted()
            self._end_step(Ending("skipped"))
        elif action == "note":
            self.log("info", "note", text)
        return ""

    def amend(self, newest: Version) -> None:
        if newest.number == self._engine.newest.number:
            return
        self._engine.amend(newest)
        self._safety.take_limits(limits := newest.protocol.limits)
        self._steering.take_limits()
        if (backstops := self._outputs.backstops_for(limits)) != self._outputs.backstops:
            self._outputs.backstops, self._must_rearm = backstops, True
            if self.position.state == "running":
                self._enter_step()

    def trip(self, fault: Fault) -> None:
        """Outputs off, latched until a person acknowledges."""
        self._halt("tripped", fault)
        self._safety.heat.start_watch()
        self.log("trip", fault.code, f"Tripped: {fault.message}")

    def interrupt(self, fault: Fault) -> None:
        """Outputs off, for a cause that is not the cell's."""
        self._halt("interrupted", fault)
        self.log("warning", fault.code, f"Interrupted: {fault.message}")

    def release(self) -> None:
        self._engine.ledger.operations += self.position.release()

    def end_watch(self, why: str) -> None:
        """Let a tripped cell go before anyone has acknowledged."""
        if self.position.watched_from_s is not None and not self.position.unsafe:
            self.log("warning", "watch_ended", f"The tripped cell is no longer measured: {why}")
            self.release()
        self.after_halt.watches_after_a_trip = False

    def tick(self) -> None:
        p, steering, wait_s = self.position, self._steering, self._wait_s
        if p.state != "running":
            self._attend_to_instruments()
            if not p.recording or (p.cause_code == "cannot_start" and not p.unsafe):
                return
        began_s = 0.0 if self._accelerated else self._clock.monotonic()
        if began_s and steering.due_s < self._sample_clock.newest_s + 2:
            wait_s = max(0.0, min(wait_s, steering.due_s - self._sample_clock.now_s()))
        try:
            readings = self._bench.read(wait_s)
        except RigError as error:
            self._sample_clock.restart()
            self._failed("read", error)
            self._clock.sleep(WAIT_S)
            return
        if not readings:
            if began_s and self._sample_clock.now_s() >= steering.due_s - 0.005:
                self._conclude(steering.time_is_up())
            return
        self._outage.failing.discard("read")
        self._ticks += 1
        # What a frozen PC did to the instruments is no fault of the cell's, and a recovery is on its way.
        froze = began_s and self._clock.monotonic() - began_s > SLEEP_S
        outcome = None
        # Readings that queued up were all taken under the old set-points, so a step ends after the last.
        for reading in readings:
            self._sample_clock.note(reading.clock_s)
            self._take(reading, readings[-1].clock_s, cross_check=not froze)
            if p.state == "running" and not outcome:
                outcome = steering.ending()
        if p.state not in LIVE:
            self.after_halt.take_sample()
        elif outcome:
            self._conclude(outcome)
        elif self._waits_for_a_sample and p.state == "running":
            self._enter_step()
        elif not froze:
            self._supervise()

    def _take(self, reading: Reading, newest_clock_s: float, *, cross_check: bool) -> None:
        """Record a reading, and trip if it calls for that."""
        p, sampler, steering = self.position, self._sampler, self._steering
        if self._accelerated:
            interval_s, utc_s = 1.0, (p.utc_s or self._clock.time()) + 1
        else:
            utc_s = self._clock.time() - (newest_clock_s - reading.clock_s)
            interval_s = sampler.interval_s(reading.clock_s, utc_s)
            if sampler.had_a_gap:
                self._safety.heat.forget_history()
                steering.response.forget_history()
        current_a = sampler.take(reading, utc_s, interval_s)
        fault = self._safety.check(p.voltage_v, current_a, p.temperature_c, self._engine.floor_v)
        if p.state not in LIVE:
            return
        if self._safety.blanks:
            sampler.glitch("a reading was not a number")
        if steering.measures.late_pulse:
            steering.measures.measure_late_pulse()
        if self._outputs.drive.mode != "off":
            fault = fault or steering.check_charge_passed()
            if self._outputs.asked_a > 0:
                fault = fault or self._safety.check_warm_enough_to_charge(p.temperature_c)
        if not fault and cross_check and self._outputs.connected and not self._outage.failing:
            fault = steering.check_sample(current_a)
        if fault:
            self._conclude(fault)

    def _supervise(self) -> None:
        """Ask the instruments, then move the set-points or begin."""
        p, steering = self.position, self._steering
        if p.state == "running" and self._engine.step.profile and (ending := steering.next_row()):
            self._end_step(ending)
            return
        if not self._outputs.connected or steering.has_no_time_for_a_readback():
            return
        began_s = 0.0 if self._accelerated else self._clock.monotonic()
        try:
            self._sampler.readback = readback = self._bench.readback()
        except RigError as error:
            self._sampler.readback = NO_READBACK
            self._failed("readback", error)
            return
        self._outage.failing.discard("readback")
        if began_s:
            steering.readback_s = self._clock.monotonic() - began_s
        if readback.mismatch and not self._outputs.in_doubt:
            if steering.readback_s > SLEEP_S:
                return
            if p.state != "paused" and self._outage.may_have_rebooted():
                self._lose(f"an instrument seems to have restarted: {readback.mismatch}")
            else:
                self.trip(Fault("settings_changed", readback.mismatch))
        elif p.state == "running":
            if outcome := steering.supervise(readback):
                self._conclude(outcome)
        elif p.state != "paused" and self._cell_checks_out():
            if self._left_at and (message := voltage_has_moved(p, *self._left_at)):
                self.log("warning", "voltage_moved", message)
            self._left_at = None
            p.move_to("running")
            where = "before cycle 1" if p.before_first_cycle else f"cycle {p.cycle}"
            self.log(
                "info", "running", f"The cell reads {p.voltage_v:.3f} V. Running {where}, '{p.step_text}'"
            )
            self._enter_step()

    def _cell_checks_out(self) -> bool:
        is_sound = not self._safety.blanks and not self._steering.response.is_odd
        samples = CHECKING_SAMPLES + 3 * self._sampler.is_unsure_of_the_zero
        return self._ticks >= samples and abs(self.position.current_a) <= IDLE_CURRENT_A and is_sound

    def _conclude(self, outcome: Ending | Fault) -> None:
        if isinstance(outcome, Fault):
            self._steering.prepare_for_a_resume(outcome)
            self.trip(outcome)
        else:
            self._end_step(outcome)
            if self.position.state == "running" and self._steering.needs_a_readback_now():
                self._supervise()

    def _end_step(self, ending: Ending) -> None:
        self._leave_step(ending)
        self._enter_step()
        if self.position.state == "finished" and not self.position.recording:
            self.release()

    def _leave_step(self, ending: Ending) -> None:
        p, cycle = self.position, self.position.cycle
        self._steering.leave(ending)
        if cause := self._engine.end_step(ending):
            if p.state == "tripped":
                p.ran_out = True
            else:
                self._finish(cause)
        elif p.cycle > cycle and p.stop_after_cycle and p.state in LIVE:
            self._switch_off()
            p.move_to("stopped")
            p.stop_after_cycle = False
            self.log("info", "stopped", "Stopped at the end of the cycle, as asked")

    def _finish(self, cause: str) -> None:
        if self.position.state in LIVE:
            self._switch_off()
        self.position.move_to("finished", "", cause)
        self.log("info", "finished", f"Finished, {cause}")

    def _enter_step(self) -> None:
        """Start the first step from here on whose end is not already met."""
        p, engine, steering = self.position, self._engine, self._steering
        cycle, self._waits_for_a_sample = p.cycle, False
        while p.state == "running":
            if p.cycle > cycle + 1:  # a whole cycle had nothing to do
                self._waits_for_a_sample = True
                self._send(OFF, False)
                return
            engine.begin()
            if not (outcome := steering.met_already()):
                self._sampler.readback = NO_READBACK
                if not self._must_rearm or self._rearm():
                    engine.expect_duration()
                    steering.start()
                return
            if isinstance(outcome, Fault):
                self._conclude(outcome)
            else:
                self._leave_step(outcome)

    def _rearm(self) -> bool:
        """Arm the instruments with amended limits, which switches them off for a moment."""
        self._must_rearm = False
        try:
            self._outputs.connect()
        except RigError as error:
            self._lose(str(error))
        return self.position.state == "running"

    def _send(self, drive: Drive, new_step: bool) -> bool:
        if drive.mode == "charge" and (
            fault := self._safety.check_warm_enough_to_charge(self.position.temperature_c)
        ):
            self.trip(fault)
            return False
        switches_on = drive.mode not in ("off", self._outputs.drive.mode)
        if switches_on and self._trips_on_the_latch():
            return False
        try:
            self._outputs.apply(drive, self._engine.step.time_limit_s, new_step=new_step)
        except RigError as error:
            if drive.mode == "off":
                self._lose(str(error))
            else:
                self._failed("apply", error)
            return False
        self._outage.failing.discard("apply")
        return not (switches_on and self._trips_on_the_latch())

    def _trips_on_the_latch(self) -> bool:
        if latched := self._stop_is_latched():
            self.trip(Fault("emergency_stop", "emergency stop"))
        return latched

    def _halt(self, state: State, fault: Fault | None = None) -> None:
        p = self.position
        if p.recording:
            self._switch_off()
        if p.state in LIVE:
            p.flag_interrupted()
        p.move_to(state, *fault or ())

    def _reconnect(self, state: State, fault: Fault | None = None) -> None:
        p = self.position
        p.move_to(state, *fault or ())
        p.recording, p.watched_from_s = True, None
        self._outputs.connected, self._retry_at_s = False, 0.0

    def _recover(self, cause: str) -> None:
        """After a stall of the PC or the controller: off, check the instruments and the cell, and go on."""
        p = self.position
        if p.state in ("paused", "tripped"):
            self._outputs.connected, self._retry_at_s = False, 0.0
        elif fault := count_recovery(p, cause, self._clock.time()):
            self.interrupt(fault)
        else:
            self._halt("waiting")
            self._reconnect("waiting", Fault("recovering", cause))
            self.log("warning", "recovering", f"Switched off, and going on once the cell checks out: {cause}")

    def _switch_off(self) -> None:
        self._outputs.switch_off()
        self._steering.halt()
        self.after_halt.note_unsafe()
        self._ticks, self._sampler.readback = 0, NO_READBACK
        self._retry_at_s = self._clock.monotonic() + RECONNECT_PAUSE_S

    def _attend_to_instruments(self) -> None:
        """While not running: keep trying to switch off or to reconnect, and after a halt watch or let go."""
        p, now_s = self.position, self._clock.monotonic()
        overdue_s = now_s - self._retry_at_s
        is_watched = p.watched_from_s is not None
        if (p.state in LIVE or is_watched) and not self._outputs.connected and not (is_watched and p.unsafe):
            if overdue_s >= 0:
                self._connect()
        elif p.unsafe:
            if overdue_s >= 0:
                self._switch_off()
        elif p.state not in LIVE and not is_watched and self.after_halt.may_let_go(self._ticks, overdue_s):
            self.release()
        if is_watched and self.after_halt.watch_is_over(now_s):
            self.end_watch("nobody has acknowledged the trip for a day")

    def _connect(self) -> None:
        p = self.position
        try:
            self._outputs.connect()
        except RigError as error:
            if p.state in ("tripped", "paused"):  # it is off, and a person may be at work on the rig
                self._retry_at_s = self._clock.monotonic() + 5 * RECONNECT_PAUSE_S
            elif p.state == "starting":
                p.move_to("interrupted", "cannot_start", str(error))
                self.log("warning", p.cause_code, f"Cannot start: {error}")
                self._ticks = AFTER_HALT_SAMPLES
                self.after_halt.forget_current()
            elif self._outage.has_lasted_too_long() or not isinstance(error, InstrumentError):
                self.trip(Fault("instrument_lost", str(error)))
            else:
                self._switch_off()
        else:
            self._ticks, self._must_rearm = 0, False
            self.after_halt.forget_current()
            self.after_halt.note_unsafe()
            self._outage.reconnected()

    def _failed(self, call: str, error: RigError) -> None:
        if not isinstance(error, InstrumentError) and self.position.state in LIVE:  # retrying will not help
            self.trip(Fault("instrument_lost", str(error)))
        elif not self._outage.is_loss(call):
            self._sampler.glitch(str(error))
        elif self._outputs.connected and self.position.state in LIVE - {"paused"}:
            self._lose(str(error))

    def _lose(self, cause: str) -> None:
        self._outputs.connected = False
        if self._outage.has_lasted_too_long():
            self.trip(Fault("instrument_lost", cause))
        elif self.position.state != "waiting":
            self._halt("waiting", Fault("instrument_lost", cause))
            self.log("warning", "instrument_lost", f"Switched off, reconnecting: {cause}")
