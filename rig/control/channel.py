"""One cell under control: read, check, steer and record, once a second."""

import time
import typing
from math import nan

from protocols.model import Protocol
from rig.control.engine import Engine
from rig.control.faults import NOT_OFF, Fault
from rig.control.outage import Outage
from rig.control.outputs import BeforeCall, Outputs
from rig.control.regulator import Regulator
from rig.control.safety import IDLE_CURRENT_A, SETTLING_TICKS, Safety
from rig.errors import InstrumentError, RigError
from rig.instruments.roles import Bench, Drive, Readback, Reading
from rig.journal.position import LIVE, LONG_GAP_S, Level, Position, State, accepts_command
from rig.journal.store import Batch, Sample

WAIT_S = 0.05  # the longest that a command waits for a read
NOT_A_MEASUREMENT = 1e30  # SCPI's overflow and not-a-number are about 9.9E37
RECONNECT_PAUSE_S = 2.0
CLOCK_STEP_S = 5.0
AFTER_HALT_TICKS = 3  # recorded after a halt, to see the current stop
LOGGED_GLITCHES = 100
_NO_READBACK = Readback()


class Clock(typing.Protocol):
    def monotonic(self) -> float: ...
    def time(self) -> float: ...
    def sleep(self, seconds: float, /) -> None: ...


class Channel:
    """Call `tick` for as long as `position.recording`, and save what `take_batch` gives."""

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
    ) -> None:
        self.position = position
        self._bench = bench
        self._clock = clock
        self._accelerated = accelerated  # then time labels follow the simulation, not the wall
        self._engine = Engine(protocol, position, cycles, fixed_charger=bench.fixed_charger)
        self._outputs = Outputs(bench, protocol.limits, before_call)
        self._regulator = Regulator(bench.max_lead_drop_v)
        self._safety = Safety(
            protocol, has_temperature=bench.has_temperature, max_lead_drop_v=bench.max_lead_drop_v
        )
        self._samples: list[Sample] = []
        self._readback = _NO_READBACK
        self._clock_s: float | None = None
        self._ticks = 0  # since the outputs last changed
        self._outage = Outage(clock.monotonic)
        self._retry_at_s = 0.0
        self._current_problem = ""

    def take_batch(self) -> Batch:
        """All that has happened since the last call, with the position it led to."""
        engine = self._engine
        self.position.saved_utc_s = self._clock.time()
        if self._samples:
            self.position.sampled_utc_s = self.position.saved_utc_s
        batch = Batch(self.position.to_json(), self._samples, engine.operations, engine.events)
        batch.instruments, self._outputs.identities = self._outputs.identities, {}
        self._samples, engine.operations, engine.events = [], [], []
        return batch

    def log(self, level: Level, code: str, message: str) -> None:
        simulated_utc_s = self.position.utc_s if self._accelerated else 0.0
        self._engine.log(level, code, message, simulated_utc_s or self._clock.time())

    def command(self, action: str, text: str = "") -> None:
        p = self.position
        if not accepts_command(action, p.state, p.unsafe):
            if action != "interrupt":
                self.log("info", "ignored", f"'{action.replace('_', ' ')}' changes nothing while {p.state}")
        elif action == "resume":
            self.log("info", "resume", "Resume asked for" if p.elapsed_s else "Start asked for")
            p.state, p.recording, p.cause_code, p.cause = "starting", True, "", ""
            self._outputs.connected, self._retry_at_s = False, 0.0
        elif action == "recover":
            if p.state not in ("paused", "tripped"):
                self._halt("waiting", Fault("recovering", text))
                self.log("warning", "recovering", text)
                p.recording, self._outputs.connected, self._retry_at_s = True, False, 0.0
        elif action == "amend":
            pass
        elif action in ("pause", "stop"):
            self._halt("paused" if action == "pause" else "stopped")
            self.log("info", p.state, p.state.capitalize())
        elif action == "interrupt":
            self.interrupt(Fault("interrupted", text or "asked to shut down"))
        elif action == "emergency_stop":
            self.trip(Fault("emergency_stop", "emergency stop"))
        elif action == "acknowledge":
            self.log("info", "acknowledged", f"Acknowledged: {p.unsafe or p.cause}")
            if p.state == "tripped":
                p.state, p.cause_code = "interrupted", "interrupted"
            p.unsafe = ""
            self.release()
        elif action == "stop_after_cycle":
            p.stop_after_cycle = True
            self.log("info", action, "Will stop after this cycle")
        elif action == "skip_step":
            self.log("info", action, f"Skipped '{p.step_text}'")
            self._engine.skip_step()
            self._enter_step()
        else:
            self.log("info", "note", text)

    def trip(self, fault: Fault) -> None:
        """Outputs off, latched until a person acknowledges."""
        self._halt("tripped", fault)
        self.log("trip", fault.code, f"Tripped: {fault.message}")

    def interrupt(self, fault: Fault) -> None:
        """Outputs off, for a cause that is not the cell's."""
        self._halt("interrupted", fault)
        self.log("warning", fault.code, f"Interrupted: {fault.message}")

    def release(self) -> None:
        self._engine.operations += self.position.release()

    def tick(self) -> None:
        p = self.position
        if p.state != "running":
            self._attend_to_instruments()
            if not p.recording or (p.cause_code == "cannot_start" and not p.unsafe):
                return
        try:
            readings = self._bench.read(WAIT_S)
        except RigError as error:
            self._failed("read", error)
            self._clock.sleep(WAIT_S)
            return
        if not readings:
            return
        self._outage.failing.discard("read")
        self._ticks += 1
        ending: str | Fault = ""
        # Readings that queued up were all taken under the old set-points, so a step ends after the last.
        for reading in readings:
            reading = self._record(reading, readings[-1].clock_s)
            if p.state in LIVE and (fault := self._safety.check_sample(reading, p)):
                self.trip(fault)
            elif p.state == "running" and not ending:
                ending = self._engine.ending(self._ticks)
        if p.state not in LIVE:
            self._confirm_no_current()
        elif isinstance(ending, Fault):
            self.trip(ending)
        elif ending:
            self._engine.end_step(ending)
            self._enter_step()
        else:
            self._supervise(reading)

    def _record(self, reading: Reading, newest_clock_s: float) -> Reading:
        p = self.position
        clock_s, voltage_v, current_a, temperature_c, _ = reading
        if not abs(voltage_v) + abs(current_a) + abs(temperature_c) < NOT_A_MEASUREMENT:
            reading = Reading(*(value if abs(value) < NOT_A_MEASUREMENT else nan for value in reading))
            if self._safety.is_blank(reading):
                self._glitch("a reading was not a number")
        if self._accelerated:
            interval_s, utc_s = 1.0, (p.utc_s or self._clock.time()) + 1
        else:
            utc_s = self._clock.time() - (newest_clock_s - clock_s)
            interval_s = self._interval_s(clock_s, utc_s)
        self._engine.record(reading, interval_s, utc_s)
        step = p.step if p.state == "running" else 0
        self._samples.append((p.elapsed_s, utc_s, *reading[1:], *self._readback[:2], step, 0.0))
        return reading

    def _interval_s(self, clock_s: float, utc_s: float) -> float:
        p = self.position
        before_s, self._clock_s = self._clock_s, clock_s
        if before_s is None:
            # No monotonic clock spans a restart, so only the wall can say how long nothing was recorded.
            interval_s = max(1.0, utc_s - p.utc_s) if p.elapsed_s else 1.0
        else:
            interval_s = max(1e-3, clock_s - before_s)
            if abs(stepped_s := utc_s - p.utc_s - interval_s) > CLOCK_STEP_S:
                self.log(
                    "info", "clock_step", f"The PC's clock moved by {stepped_s:+.0f} s; Time is unaffected"
                )
        if interval_s > LONG_GAP_S:
            p.flag_interrupted()
            self._safety.forget_history()
            self.log("warning", "gap", f"Nothing was recorded for {interval_s:.0f} s")
        elif interval_s > 1.5 and before_s is not None:
            self._glitch(f"a gap of {interval_s:.1f} s between samples")
        return interval_s

    def _supervise(self, reading: Reading) -> None:
        """Hold the instruments against the sensors, then move the set-points or begin."""
        p, engine, outputs = self.position, self._engine, self._outputs
        if not outputs.connected:
            return
        try:
            self._readback = readback = self._bench.readback()
        except RigError as error:
            self._readback = _NO_READBACK
            self._failed("readback", error)
            return
        self._outage.failing.discard("readback")
        if readback.mismatch and not outputs.in_doubt:
            if p.state != "paused" and self._outage.may_have_rebooted():
                self._lose(f"an instrument seems to have restarted: {readback.mismatch}")
            else:
                self.trip(Fault("settings_changed", readback.mismatch))
            return
        at_target = reading.voltage_v >= engine.target_v - engine.near_v
        fault = self._safety.check_behaviour(
            reading, readback, engine.step, outputs.drive, at_target, self._ticks
        )
        if p.state == "running" and not fault:
            fault = self._safety.check_taper(engine.step, p, at_target, self._ticks)
        if fault:
            self.trip(fault)
        elif p.state == "running":
            self._apply(self._regulator.follow(engine.step, engine.target_v, reading, readback, self._ticks))
        elif p.state != "paused" and self._cell_checks_out(reading):
            p.state, p.cause_code, p.cause = "running", "", ""
            self.log(
                "info",
                "running",
                f"Cell checked at {reading.voltage_v:.3f} V; cycle {p.cycle}, '{p.step_text}'",
            )
            self._enter_step()

    def _cell_checks_out(self, reading: Reading) -> bool:
        settled = self._ticks >= SETTLING_TICKS
        return settled and abs(reading.current_a) <= IDLE_CURRENT_A and not self._safety.is_blank(reading)

    def _enter_step(self) -> None:
        p, engine = self.position, self._engine
        if p.state == "running":
            engine.begin()
            self._ticks, self._readback = 0, _NO_READBACK
            self._apply(
                self._regulator.start(engine.step, engine.target_v, engine.voltage_v, self._outputs.drive)
            )
        elif p.state not in LIVE:
            self._switch_off()

    def _apply(self, drive: Drive) -> None:
        try:
            self._outputs.apply(drive, self._engine.step.time_limit_s, new_step=not self._ticks)
        except RigError as error:
            if drive.mode == "off":
                self._lose(str(error))
            else:
                self._failed("apply", error)
        else:
            self._outage.failing.discard("apply")

    def _halt(self, state: State, fault: Fault | None = None) -> None:
        p = self.position
        if p.recording:
            self._switch_off()
        if p.state in LIVE:
            p.flag_interrupted()
        p.state = state
        p.cause_code, p.cause = fault or ("", "")

    def _switch_off(self) -> None:
        self._outputs.switch_off()
        self._note_unsafe()
        self._ticks, self._readback = 0, _NO_READBACK
        self._retry_at_s = self._clock.monotonic() + RECONNECT_PAUSE_S

    def _note_unsafe(self) -> None:
        problem = self._outputs.problem or self._current_problem
        if problem and not self.position.unsafe:
            self.log("trip", "not_off", f"{NOT_OFF}: {problem}")
        elif self.position.unsafe and not problem:
            self.log("info", "off", "Outputs are now confirmed off")
        self.position.unsafe = problem

    def _confirm_no_current(self) -> None:
        if not abs(current_a := self.position.current_a) > IDLE_CURRENT_A:
            self._current_problem = ""
        elif self._ticks >= AFTER_HALT_TICKS:
            self._current_problem = f"{current_a:.3f} A is still measured"
        self._note_unsafe()

    def _attend_to_instruments(self) -> None:
        """While not running: keep trying to switch off or to reconnect, or let go after a halt."""
        p = self.position
        overdue_s = self._clock.monotonic() - self._retry_at_s
        due = overdue_s >= 0
        if p.state in ("starting", "waiting") and not self._outputs.connected:
            if due:
                self._connect()
        elif p.unsafe:
            if due:
                self._switch_off()
        elif p.state not in LIVE and (self._ticks >= AFTER_HALT_TICKS or overdue_s > AFTER_HALT_TICKS):
            self.release()  # a DAQ that is lost, or was never started, gives no ticks

    def _connect(self) -> None:
        p = self.position
        try:
            self._outputs.connect()
        except RigError as error:
            if p.state == "starting":
                p.state, p.cause_code, p.cause = "interrupted", "cannot_start", str(error)
                self.log("warning", p.cause_code, f"Cannot start: {error}")
                self._ticks = AFTER_HALT_TICKS
            elif self._outage.has_lasted_too_long() or not isinstance(error, InstrumentError):
                self.trip(Fault("instrument_lost", str(error)))
            else:
                self._switch_off()
        else:
            self._ticks, self._current_problem = 0, ""
            self._note_unsafe()
            self._outage.reconnected()

    def _failed(self, call: str, error: RigError) -> None:
        if not isinstance(error, InstrumentError) and self.position.state in LIVE:  # retrying will not help
            self.trip(Fault("instrument_lost", str(error)))
        elif not self._outage.is_loss(call):
            self._glitch(str(error))
        elif self._outputs.connected and self.position.state in LIVE - {"paused"}:
            self._lose(str(error))

    def _lose(self, cause: str) -> None:
        self._outputs.connected = False
        if self._outage.has_lasted_too_long():
            self.trip(Fault("instrument_lost", cause))
        elif self.position.state != "waiting":
            self._halt("waiting", Fault("instrument_lost", cause))
            self.log("warning", "instrument_lost", f"Switched off, reconnecting: {cause}")

    def _glitch(self, what: str) -> None:
        self.position.glitches += 1
        count = self.position.glitches
        if count <= LOGGED_GLITCHES or count % LOGGED_GLITCHES == 0:
            self.log("warning", "glitch", f"Glitch {count}: {what}")
