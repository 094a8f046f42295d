"""A source or load that speaks a SCPI dialect."""

import math
import re
import time
from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from functools import partial

from rig.errors import InstrumentError, RigError
from rig.instruments.dialect import Check, Role, Setting
from rig.instruments.link import Link
from rig.instruments.schema import Connection
from rig.instruments.session import MAX_REPLY_BYTES
from rig.protection import Backstops, Drive

ABSURD = 1e9  # SCPI's overflow and not-a-number are about 9.9E37
SETTING_TOLERANCE = 0.0101  # some models keep a set-point to 10 mV or 10 mA
CHECKING_SLICE_S = 0.15  # a slow instrument's checks are spread over several readbacks
TIMER_MARGIN_S = 60.0
MAX_QUEUED_ERRORS = 32
IDLE_ERROR_A = 0.05  # more than any ammeter here reads with no current
STRAY_REPLY_S = 0.02
_NAMES = {
    "voltage_range": "voltage range",
    "current": "current set-point",
    "voltage": "voltage set-point",
    "over_voltage": "over-voltage protection",
    "under_voltage": "low-voltage stop",
}
_NUMBER = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:E[-+]?\d+)?|[-+]?NAN|[-+]?INF) ?[VA]?", re.IGNORECASE)


def _given(command: str | None) -> list[str]:
    return [command] if command else []


class ScpiOutput:
    """Every setting is read back as it is written, and again while the output is on."""

    def __init__(self, link: Link, role: Role, connection: Connection) -> None:
        unit = link.unit
        commands = unit.dialect.commands(role)
        assert commands is not None, "the rig file was checked"
        several = len(unit.model.outputs) > 1
        self.name = f"output {connection.output} of {unit.label}" if several else unit.label
        self.terminal = f"{unit.name}/{connection.output}"
        self.measures_only_while_on = commands.measures_only_while_on
        self._link, self._role, self._connection = link, role, connection
        self._dialect, self._commands = unit.dialect, commands
        self._rating = unit.model.outputs[connection.output - 1]
        self._limits: dict[str, float] = {}
        self._fields: dict[str, object] = {"output": connection.output}
        self._max_current_a = self._rating.current_a
        self._written: dict[str, tuple[str, float]] = {}  # by setting: what was sent, and what was read back
        self._on = False
        self._confirmed_off = False
        self._checks = commands.checks
        self._on_since = 0.0
        self._timer_s = 0.0
        self._next_check = 0

    def identify(self, until: float) -> str:
        """Check that the instrument is the one in the rig file, changing nothing."""
        self._link.join(self)
        self._link.identify(until)
        for check in self._dialect.requires:
            if problem := self._run_check(check, until):
                raise RigError(problem)
        return self._link.identity

    def connect(self, backstops: Backstops, until: float) -> str:
        self._plan(backstops)
        self._checks = self._commands.checks
        self.set_up(until)
        self.confirm_off(until)
        return self._link.identity

    def set_up(self, until: float) -> None:
        """Program the mode, the ranges and the backstops of an output that is off."""
        commands, remote = self._commands, self._connection.remote_sense
        self._written.clear()
        for check in self._checks:
            if check.cure:
                self._cure(check, check.cure, until)
        self._errors(until)
        for key, value in self._limits.items():
            if getattr(commands, key):
                self._write_setting(key, value, until)
        self._send(commands.setup + _given(commands.remote_sense if remote else None), until)
        if refused := self._errors(until):
            raise InstrumentError(f"{self.name} refused a set-up command: {'; '.join(refused)}")
        # Firmware that has no remote sense does not know the command against it either.
        if optional := commands.unconfirmed + _given(None if remote else commands.local_sense):
            self._send(optional, until)
            self._errors(until)

    def prepare(self, drive: Drive, time_limit_s: float, until: float) -> None:
        # The instrument may have been restarted or reprogrammed while it was idle.
        self.set_up(until)
        self._on_since, self._timer_s = time.monotonic(), 0.0
        self.adjust(drive, time_limit_s, until)
        for check in self._checks:  # a load left in another mode could draw any current
            if not check.cure and (problem := self._run_check(check, until)):
                raise InstrumentError(problem)

    def switch_on(self, until: float) -> None:
        self._confirmed_off = False
        if self._commands.master:
            self._deselect_other_outputs(self._commands.master, until)
        self._send(self._commands.on, until)
        if not self.is_on(until):
            raise InstrumentError(f"{self.name} did not switch on")
        self._on = True

    def adjust(self, drive: Drive, time_limit_s: float, until: float) -> None:
        wanted = {"current": max(drive.current_a, self._dialect.min_current_a)}
        self._require(drive.current_a, self._max_current_a, "A")
        if self._role == "source":
            self._require(drive.voltage_v, self._rating.voltage_v, "V")
            wanted["voltage"] = drive.voltage_v
        # What falls goes first, so that the pair is never above both the old and the new.
        for key in sorted(wanted, key=lambda key: wanted[key] > self._written.get(key, ("", 0.0))[1]):
            self._write_setting(key, wanted[key], until)
        self._arm_timer(time_limit_s, until)

    def arm(self, backstops: Backstops, until: float) -> None:
        """Take new backstops. An output that is off gets them when it is next prepared."""
        self._plan(backstops)
        if self._on:
            self.move_backstop(
                self._limits["over_voltage" if self._role == "source" else "under_voltage"], until
            )

    def may_stand_for(self, recorded: str) -> bool:
        """Whether a cell that ran on the instrument with that identity may go on with this one.

        It may if the serial number is the same, or if the rig file now names this number or another model.
        """
        unit = self._link.unit
        if unit.spec.serial or not unit.dialect.recognises(recorded, unit.model_name):
            return True
        before, now = map(unit.dialect.parse_identity, (recorded, self._link.identity))
        return bool(before and now and before.serial.casefold() == now.serial.casefold())

    def move_backstop(self, volts: float, until: float) -> None:
        """Put the low-voltage stop or the over-voltage protection here, until the output is next prepared."""
        key = "over_voltage" if self._role == "source" else "under_voltage"
        commands = self._commands.setup + self._commands.unconfirmed
        field = "{under_voltage_v}"
        self._send([text.replace(field, f"{volts:.3f}") for text in commands if field in text], until)
        if getattr(self._commands, key):
            self._write_setting(key, volts, until)

    def use_local_sense(self, until: float) -> None:
        self._send(_given(self._commands.local_sense), until)

    def clear_protection(self, until: float) -> None:
        self._send(_given(self._commands.clear_protection), until)

    def send_off(self, until: float) -> None:
        self._on = False
        self._send(self._commands.off, until, urgent=True)

    def confirm_off(self, until: float) -> bool:
        self._link.doubt()
        if self.is_on(until):
            raise InstrumentError(f"{self.name} is still on")
        for check in self._checks:
            if check.while_off and (problem := self._run_check(check, until)):
                raise InstrumentError(problem)
        return True

    def is_on(self, until: float) -> bool:
        query, bits = self._commands.state, self._commands.state_bits
        with self._turn(until):
            on = (
                bool(self._word(query) >> bits[self._connection.output - 1] & 1)
                if bits
                else self._flag(query)
            )
        self._confirmed_off = not on
        return on

    def measure(self, until: float) -> tuple[float, float]:
        return self.measure_voltage(until), self.measure_current(until)

    def measure_voltage(self, until: float) -> float:
        return self._measure(self._commands.measure_voltage, self._commands.voltage_field, until)

    def measure_current(self, until: float) -> float:
        flip = self._role == "load" and not self._commands.sunk_current_is_negative
        current_a = self._measure(self._commands.measure_current, self._commands.current_field, until)
        # A DL3031 that is off reads 11 mA now and then. A failed instrument's real current must still show.
        if self._confirmed_off and abs(current_a) < IDLE_ERROR_A:
            return 0.0
        return 0.0 - current_a if flip else current_a

    def mismatch(self, until: float) -> str:
        if problem := self._twice(self._check_state, until):
            return problem
        checks: list[Callable[[float], str]] = [
            partial(self._run_check, check) for check in self._checks if self._on or check.while_off
        ]
        if self._on:
            checks += [partial(self._check_setting, key) for key in sorted(self._written)]
        pause_at = time.monotonic() + CHECKING_SLICE_S
        for _ in checks:
            self._next_check = (self._next_check + 1) % len(checks)
            if problem := self._twice(checks[self._next_check], until):
                return problem
            if time.monotonic() + self._dialect.pause_s > pause_at:
                break
        return ""

    def close(self) -> None:
        self._link.leave(self)

    def _plan(self, backstops: Backstops) -> None:
        if self._role == "source":
            most_a = backstops.max_charge_current_a
            self._limits = {"over_voltage": min(backstops.over_voltage_v, self._rating.voltage_v)}
        else:
            most_a = backstops.max_discharge_current_a
            self._limits = {"under_voltage": max(backstops.under_voltage_v, 0.0)}
        # First, since no level can be set beyond it. Left to itself it would follow the level, not the cell.
        self._limits = {
            "voltage_range": self._link.unit.model.range_v or self._rating.voltage_v
        } | self._limits
        self._fields["under_voltage_v"] = f"{self._limits.get('under_voltage', 0.0):.3f}"
        fitting = (range_a for range_a in sorted(self._link.unit.model.ranges_a) if range_a >= most_a)
        self._max_current_a = min(next(fitting, math.inf), self._rating.current_a)
        self._fields["range_a"] = f"{self._max_current_a:g}"
        # Above the highest set-point, so that charging at the limit does not trip it.
        over_current_a = min(
            1.1 * most_a + 0.05, self._rating.current_a * (1.05 if self._role == "source" else 1)
        )
        self._fields["over_current_a"] = f"{over_current_a:.3f}"

    def _cure(self, check: Check, cure: str, until: float) -> None:
        """Leave a mode that the last user set. Firmware that lacks the mode does not answer for it."""
        with suppress(InstrumentError):
            if not self._run_check(check, until):
                return
        self._send([cure], until)
        try:
            problem = self._run_check(check, until)
        except InstrumentError:
            self._link.identify(until)  # raises if it is the whole instrument that is silent
            self._checks = [other for other in self._checks if other is not check]
            return
        if problem:
            raise InstrumentError(problem)

    def _deselect_other_outputs(self, master: str, until: float) -> None:
        """Switching on also throws the master switch, which would raise any output left selected."""
        with self._turn(until):
            if self._flag(master):
                return
            for output in range(1, len(self._link.unit.model.outputs) + 1):
                if output != self._connection.output:
                    for template in (self._commands.select or "", *self._commands.off):
                        self._link.write(template.format(output=output))

    def _errors(self, until: float) -> list[str]:
        """Empty the instrument's error queue."""
        found: list[str] = []
        while self._dialect.errors and len(found) < MAX_QUEUED_ERRORS:
            with self._link.turn(until):
                reply = self._link.query(self._dialect.errors)
            if re.match(r"[-+]?0\b|no error|$", reply, re.IGNORECASE):
                break
            found.append(reply)
        return found

    def _arm_timer(self, time_limit_s: float, until: float) -> None:
        timer = self._commands.timer
        needed_s = time.monotonic() - self._on_since + time_limit_s + TIMER_MARGIN_S
        if timer is None or needed_s <= self._timer_s:
            return
        timer_s = math.ceil(needed_s + TIMER_MARGIN_S)
        fits = timer_s <= timer.max_s
        self._send([timer.set.replace("{value}", str(timer_s)), timer.on] if fits else [timer.off], until)
        found_s = self._number(timer.query, until)
        if fits and not needed_s <= found_s < ABSURD:
            raise InstrumentError(f"{self.name} did not take {timer_s} s for its timer; it has {found_s:g}")
        self._timer_s = timer_s if fits else math.inf

    def _require(self, value: float, most: float, unit: str) -> None:
        if not 0 <= value <= most:
            raise RigError(
                f"{self.name} cannot be set to {value:g} {unit}; its range is 0 to {most:g} {unit}"
            )

    def _write_setting(self, key: str, value: float, until: float) -> None:
        setting: Setting = getattr(self._commands, key)
        text = f"{value:.{setting.decimals or self._dialect.decimals}f}".zfill(
            self._dialect.number_width or 0
        )
        if self._written.get(key, ("",))[0] == text:
            return
        # Unknown until it is read back: a write to a dropped connection reports success.
        self._written.pop(key, None)
        self._send([setting.set.replace("{value}", text)], until)
        found = self._number(setting.query, until)
        # A Keithley 2400 calls its 20 V range 21 V.
        tolerance = 0.06 * value if key == "voltage_range" else SETTING_TOLERANCE
        if not abs(found - float(text)) <= tolerance:
            raise InstrumentError(f"{self.name} did not take {text} as its {_NAMES[key]}; it has {found:g}")
        self._written[key] = text, found

    def _check_setting(self, key: str, until: float) -> str:
        found, expected = self._number(getattr(self._commands, key).query, until), self._written[key][1]
        if not abs(found) < ABSURD:
            raise InstrumentError(f"{self.name} gave {found:g} as its {_NAMES[key]}")
        if math.isclose(found, expected, abs_tol=1e-4):
            return ""
        return f"the {_NAMES[key]} of {self.name} was changed from {expected:g} to {found:g}"

    def _twice(self, check: Callable[[float], str], until: float) -> str:
        """A DL3021 has been seen to send a stray 0, which must not pass for an output that is off."""
        if not check(until):
            return ""
        self._link.doubt()
        return check(until)

    def _check_state(self, until: float) -> str:
        if self.is_on(until) == self._on:
            return ""
        if not self._on:
            return f"{self.name} is on, though it was switched off"
        causes = (self._run_check(check, until) for check in self._checks)
        return f"{self.name} is off, though it was switched on" + next(
            (f"; {cause}" for cause in causes if cause), ""
        )

    def _run_check(self, check: Check, until: float) -> str:
        with self._turn(until):
            if check.clear_bits:
                word = self._word(check.query)
                reply, well = str(word), not any(word >> bit & 1 for bit in check.clear_bits)
            else:
                reply = self._query(check.query)
                well = reply.strip("\"'+").upper() in map(str.upper, check.expect)
                # A measurement here is a stray reply, not a changed setting.
                if not well and (not reply or re.fullmatch(r"[-+]?\d+\.\d+(E[-+]?\d+)?", reply.upper())):
                    raise self._nonsense(check.query, reply)
        return "" if well else f"{self.name}: {check.problem} ({self._fill(check.query)} gives {reply})"

    def _flag(self, query: str) -> bool:
        reply = self._query(query)
        if reply.upper().lstrip("+") not in ("0", "1", "OFF", "ON"):
            raise self._nonsense(query, reply)
        return reply.upper().lstrip("+") in ("1", "ON")

    def _word(self, query: str) -> int:
        if self._dialect.no_terminators:
            return self._link.query_bytes(self._fill(query), 1)[0]
        reply = self._query(query)
        if not re.fullmatch(r"\+?\d+|0[xX][\da-fA-F]+", reply):
            raise self._nonsense(query, reply)
        return int(reply, 16 if "x" in reply.lower() else 10)

    def _measure(self, query: str, field: int | None, until: float) -> float:
        if self.measures_only_while_on and not self._on:
            return math.nan
        value = self._number(query, until, field)
        return value if abs(value) < ABSURD else math.nan

    def _number(self, query: str, until: float, field: int | None = None) -> float:
        size = self._dialect.number_width or MAX_REPLY_BYTES
        with self._turn(until):
            reply = self._link.query(self._fill(query), size)
            if reply == "0":  # perhaps a stray one that came too late to be discarded
                time.sleep(STRAY_REPLY_S)
                reply = self._link.query(self._fill(query), size)
            text = "".join(reply.split(",")[field - 1 : field]).strip() if field else reply
            if not (match := _NUMBER.fullmatch(text)):
                raise self._nonsense(query, reply)
        return float(match[1])

    def _nonsense(self, query: str, reply: str) -> InstrumentError:
        return InstrumentError(f"{self.name} answered {self._fill(query)} with {reply[:60]!r}")

    def _fill(self, template: str) -> str:
        return template.format(**self._fields)

    def _turn(self, until: float, urgent: bool = False) -> AbstractContextManager[None]:
        select = self._commands.select
        return self._link.turn(until, select and self._fill(select), urgent=urgent)

    def _query(self, template: str) -> str:
        return self._link.query(self._fill(template))

    def _send(self, templates: list[str], until: float, urgent: bool = False) -> None:
        # An off sequence is sent whole; others give way between commands, so that one never waits long.
        for batch in [templates] if urgent else [[template] for template in templates]:
            with self._turn(until, urgent):
                for template in batch:
                    self._link.write(self._fill(template))
