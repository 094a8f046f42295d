"""Checks a rig: identities, resting readings, then wiring and polarity with small pulses."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from math import isnan
from typing import Literal

from analysis.system.progress import Progress
from rig.errors import InstrumentError, RigError
from rig.instruments.direct_control import MAX_C, MAX_V, MIN_C, MIN_V, DirectChannel, direct_channel, ticker
from rig.instruments.discovery import check_connection
from rig.instruments.model import Rig
from rig.instruments.roles import NO_CELL_V, Drive, Readback, Reading, is_a_temperature
from rig.instruments.schema import Channel

PULSE_A = 0.2
DISCHARGE_ABOVE_V = 2.9
CHARGE_TO_V = 4.2
CHARGE_HEADROOM_V = 0.3
ZERO_WARNING_A, ZERO_PROBLEM_A = 0.005, 0.05
GAIN_WARNING, GAIN_PROBLEM = 0.03, 0.1
LEAST_RESPONSE_OHM = 0.002  # no cell of this size has less resistance
DISAGREEMENT_V = 0.05
MAX_LEAD_OHM = 0.3
CHANNEL_S = 7.0


@dataclass(frozen=True)
class Finding:
    subject: str  # an instrument, a chassis or a channel
    level: Literal["ok", "warning", "problem"]
    message: str
    fix: str = ""

    def __str__(self) -> str:
        named = self.message.startswith((f"{self.subject}:", f"{self.subject} "))
        return self.message if named else f"{self.subject}: {self.message}"


def diagnose(
    rig: Rig,
    channels: Iterable[str] | None = None,
    *,
    pulse_a: float = PULSE_A,
    progress: Progress = None,
) -> list[Finding]:
    """Holds each channel in turn, and leaves its outputs off. With `pulse_a` 0, no current flows."""
    if not 0 <= pulse_a <= 1:
        raise RigError(f"the test pulse must be from 0 to 1 A, not {pulse_a:g}")
    names = rig.channel_names if channels is None else list(channels)
    findings: list[Finding] = []
    reachable: dict[str, bool] = {}
    for index, name in enumerate(names):
        tick = ticker(progress, index / len(names), (index + 1) / len(names), CHANNEL_S, f"Checking {name}")
        spec = rig.channel(name)
        parts = [rig.daq_of(terminal) or "" for _, terminal in spec.ni_terminals()]
        parts += [connection.instrument for connection in spec.connections().values()]
        for part in parts:
            if part not in reachable:
                tick()
                findings.append(_identify(rig, part))
                reachable[part] = findings[-1].level == "ok"
        if all(reachable[part] for part in parts):
            findings += _Examination(rig, name, pulse_a, tick).run()
        else:
            findings.append(Finding(name, "problem", "not checked, as an instrument it uses is out of reach"))
    return findings


def _identify(rig: Rig, name: str) -> Finding:
    try:
        return Finding(name, "ok", check_connection(rig, name))
    except InstrumentError as error:
        fix = "Check its power, its cable and its address in the rig file, and close other programs using it."
        return Finding(
            name, "problem", str(error), "Start `cellrig emulate` again." if rig.simulated else fix
        )
    except RigError as error:
        return Finding(name, "problem", str(error))


class _Examination:
    def __init__(self, rig: Rig, name: str, pulse_a: float, tick: Callable[[], None]) -> None:
        self._rig, self._name, self._tick = rig, name, tick
        self._spec: Channel = rig.channel(name)
        self._ratings = rig.ratings(name)
        self._pulse_a = pulse_a

    def run(self) -> list[Finding]:
        findings: list[Finding] = []
        try:
            with direct_channel(self._rig, self._name, "cellrig doctor", max(self._pulse_a, 0.5)) as manual:
                rest = manual.average(1, self._tick)
                findings += [self._voltage(rest), *self._temperatures(rest), self._zero(rest)]
                for check in (self._discharge, self._charge) if self._pulse_a else ():
                    if all(finding.level != "problem" for finding in findings):
                        findings += check(manual, rest)
                findings += self._safeguards(manual.identities)
        except RigError as error:
            findings.append(self._problem(str(error)))
        return findings

    def _ok(self, message: str) -> Finding:
        return Finding(self._name, "ok", message)

    def _warning(self, message: str, fix: str = "") -> Finding:
        return Finding(self._name, "warning", message, fix)

    def _problem(self, message: str, fix: str = "") -> Finding:
        return Finding(self._name, "problem", message, fix)

    def _voltage(self, rest: Reading) -> Finding:
        reads = f"the cell reads {rest.voltage_v:.3f} V"
        if isnan(rest.voltage_v):
            return self._problem("the voltage is not a number", "Look for a loose sense lead.")
        if rest.voltage_v < -NO_CELL_V:
            return self._problem(f"{reads}: it is reversed", "Turn the cell round, or swap the sense leads.")
        if rest.voltage_v < NO_CELL_V:
            return self._problem(f"{reads}: there is no cell", "Insert a cell, and check both sense leads.")
        if not MIN_V <= rest.voltage_v <= MAX_V:
            fix = "Compare with a multimeter. If it agrees, use another cell; if not, check the sense leads."
            return self._problem(f"{reads}, outside {MIN_V:g} to {MAX_V:g} V", fix)
        return self._ok(f"{reads} at rest")

    def _temperatures(self, rest: Reading) -> Iterator[Finding]:
        for sensor, what, value_c in (
            (self._spec.temperature, "cell", rest.temperature_c),
            (self._spec.ambient, "room", rest.ambient_c),
        ):
            if sensor is None:
                continue
            reads = f"the {what}'s temperature reads {value_c:.1f} °C"
            if not is_a_temperature(value_c):
                fix = f"Check the thermocouple and its screw terminals at {sensor.input}."
                yield self._problem(f"{reads}: the thermocouple is open", fix)
            elif not MIN_C <= value_c <= MAX_C:
                report = self._problem if what == "cell" else self._warning
                yield report(
                    f"{reads}, outside {MIN_C:g} to {MAX_C:g} °C", "If that is wrong, check its type."
                )
            else:
                yield self._ok(reads)

    def _zero(self, rest: Reading) -> Finding:
        reads = f"the current reads {rest.current_a * 1000:z.1f} mA with outputs off"
        if abs(rest.current_a) <= ZERO_WARNING_A:
            return self._ok(reads)
        if abs(rest.current_a) <= ZERO_PROBLEM_A:
            return self._warning(reads, "Zero it with `cellrig calibrate`.")
        fix = "Make sure that no current flows, check a Hall sensor's zero_v, then run `cellrig calibrate`."
        return self._problem(reads, fix)

    def _discharge(self, manual: DirectChannel, rest: Reading) -> Iterator[Finding]:
        if rest.voltage_v < DISCHARGE_ABOVE_V:
            yield self._warning("the load was not tried, as the cell is empty", "Charge the cell a little.")
            return
        current_a = min(self._pulse_a, self._ratings.max_discharge_current_a)
        yield from self._pulse(manual, rest, "load", Drive("discharge", current_a))

    def _charge(self, manual: DirectChannel, rest: Reading) -> Iterator[Finding]:
        charger = self._spec.charger
        if self._spec.source is None:
            yield self._warning("there is no supply or charger, so it can only discharge")
        elif rest.voltage_v > (charger.voltage_v - 0.25 if charger else CHARGE_TO_V - 0.08):
            yield self._warning("charging was not tried, as the cell is full", "Discharge the cell a little.")
        elif charger:
            yield from self._pulse(
                manual, rest, "charger", Drive("charge", charger.current_a, charger.voltage_v)
            )
        else:
            current_a = min(self._pulse_a, self._ratings.max_charge_current_a)
            voltage_v = min(CHARGE_TO_V, rest.voltage_v + CHARGE_HEADROOM_V)
            yield from self._pulse(manual, rest, "supply", Drive("charge", current_a, voltage_v))

    def _pulse(self, manual: DirectChannel, rest: Reading, part: str, drive: Drive) -> Iterator[Finding]:
        try:
            during, readback = manual.pulse(drive, 1, self._tick)
        except InstrumentError:
            raise
        except RigError as error:
            yield self._problem(
                str(error), f"Check the {part}'s leads, the sense leads and the sensor's scale."
            )
            return
        if readback.mismatch:
            yield self._problem(
                readback.mismatch, f"Check the {part}'s leads, its sense leads and its panel."
            )
            return
        set_a = drive.current_a if drive.mode == "charge" else -drive.current_a
        flowing_a = set_a if isnan(readback.current_a) else readback.current_a
        seen_a, moved_v = during.current_a - rest.current_a, during.voltage_v - rest.voltage_v
        if flowing_a / set_a < 0.5 or (isnan(readback.current_a) and abs(seen_a / set_a) < 0.1):
            fix = f"Check the {part}'s leads, the fuse and the relay, and whether the relay is active_low."
            yield self._problem(
                f"the {part} was set to {drive.current_a:g} A, but little or none flowed", fix
            )
        elif (finding := self._current_sensor(part, flowing_a, seen_a)).level == "problem":
            yield finding
        elif moved_v / flowing_a < LEAST_RESPONSE_OHM:
            fix = f"The sense leads and the {part} are not on the same cell, or the {part} is reversed."
            yield self._problem(
                f"the voltage moved by {moved_v * 1000:+.1f} mV under {flowing_a:+.3f} A", fix
            )
        else:
            yield finding
            yield from self._leads(part, during, readback)

    def _current_sensor(self, part: str, flowing_a: float, seen_a: float) -> Finding:
        ratio = seen_a / flowing_a
        reads = f"the {part} passed {flowing_a:+.3f} A and the sensor read {seen_a:+.3f} A"
        sensor = self._spec.current
        if abs(ratio) < 0.02:
            return self._problem(reads, "Put the current sensor in the lead that both source and load use.")
        if ratio < 0:
            invert = str(not (sensor and sensor.invert)).lower()
            return self._problem(
                f"{reads}: it is reversed", f"Swap its two wires, or write invert = {invert}."
            )
        if abs(ratio - 1) <= GAIN_WARNING or sensor is None:
            return self._ok(reads)
        if abs(ratio - 1) <= GAIN_PROBLEM:
            return self._warning(reads, "Calibrate it with `cellrig calibrate --two-point`.")
        key = "shunt_ohm" if sensor.shunt_ohm else "volts_per_amp"
        return self._problem(
            reads, f"Check {key}: the readings suggest {sensor.sensitivity_v_per_a * ratio:.2g}."
        )

    def _leads(self, part: str, during: Reading, readback: Readback) -> Iterator[Finding]:
        connection = self._spec.connections().get(part)
        if connection is None or isnan(readback.voltage_v):
            return
        apart_v = readback.voltage_v - during.voltage_v
        lead_ohm = apart_v / readback.current_a
        allowed_ohm = 0.0 if connection.remote_sense else MAX_LEAD_OHM
        if abs(apart_v) > DISAGREEMENT_V and not 0 <= lead_ohm <= allowed_ohm:
            both = f"the {part} reads {readback.voltage_v:.3f} V and the sensor {during.voltage_v:.3f} V"
            yield self._problem(both, "Look for a poor contact or a loose sense lead, and check the divider.")
        elif not connection.remote_sense and lead_ohm > 0.01:
            most_a = connection.max_lead_drop_v / lead_ohm
            leads = (
                f"the {part}'s leads have about {lead_ohm * 1000:.0f} mΩ, allowed for up to {most_a:.1f} A"
            )
            yield self._ok(leads) if most_a >= 2 else self._warning(leads, "Use shorter or thicker leads.")

    def _safeguards(self, identities: dict[str, str]) -> Iterator[Finding]:
        spec, daq = self._spec, identities.get("daq", "")
        if spec.temperature is None:
            yield self._warning("there is no temperature sensor, so no temperature limit can act")
        if not (spec.relay or (spec.load.relay and (spec.source is None or spec.source.relay))):
            fix = "Add a relay if you can, and in any case a fuse and an independent cut-off."
            yield self._warning("no relay can isolate the cell from an instrument that stops answering", fix)
        for name in dict.fromkeys(connection.instrument for connection in spec.connections().values()):
            if not self._rig.units[name].dialect.sourced:
                fix = "Check its dialect against the instrument's manual, then write sourced = true in it."
                yield self._warning(f"the commands of {self._rig.units[name].label} are unconfirmed", fix)
        if spec.supply:
            unit = self._rig.units[spec.supply.instrument]
            if unit.dialect.source and not unit.dialect.source.over_voltage and not unit.dialect.load:
                yield self._warning(f"{unit.label} has no over-voltage protection of its own")
        if "USB-6008" in daq or "USB-6009" in daq:
            fix = "Use an active-low relay driver, and write active_low = true."
            if any(not relay.active_low for _, relay in spec.relays()):
                yield self._warning("this device's lines go high at power-up, which closes the relay", fix)
