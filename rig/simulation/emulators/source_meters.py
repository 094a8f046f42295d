"""Emulated Keithley source-measure units, in the manuals' notation and apart from our dialects."""

from rig.simulation.emulators import handlers as h
from rig.simulation.emulators.circuit import Terminal
from rig.simulation.emulators.scpi import Call, Handler, Personality, ScpiError, short_form

OVER_RANGE = 1.05
OVERFLOW, NOT_A_NUMBER = 9.9e37, 9.91e37
_LAYOUT = "{:+.6E}"
_ELEMENTS = ("VOLTage", "CURRent", "RESistance", "TIME", "STATus")
_SMALL_RANGES_V = (0.2, 2.0, 20.0, 200.0)


def _ranges_v(terminal: Terminal) -> tuple[float, ...]:
    return (0.2, 2.0, 5.0, 7.0, 10.0, 20.0, 100.0) if terminal.max_a > 2 else _SMALL_RANGES_V


def _fitting_range_v(terminal: Terminal, volts: float) -> float:
    return next(range_v for range_v in _ranges_v(terminal) if range_v * OVER_RANGE >= volts)


def _range_v(terminal: Terminal) -> float:
    """Unless it is fixed, the range follows the programmed level, whatever the cell's voltage is."""
    return vars(terminal).get("fixed_range_v") or _fitting_range_v(terminal, terminal.set_v)


def _level(call: Call) -> float:
    return call.number(0, (vars(call.terminal).get("fixed_range_v") or call.terminal.max_v) * OVER_RANGE)


def _set_range(call: Call) -> None:
    range_v = _fitting_range_v(call.terminal, call.number(0, _ranges_v(call.terminal)[-1]))
    vars(call.terminal)["fixed_range_v"] = range_v


def _voltage(call: Call) -> float:
    """The sourced quantity is measured on the source's range."""
    volts = h.measured_v(call)
    return volts if abs(volts) <= _range_v(call.terminal) * OVER_RANGE else OVERFLOW


def _words(call: Call, *mnemonics: str) -> set[str]:
    return {Call(call.instrument, call.terminal, [word], False).choice(*mnemonics) for word in call.arguments}


def _read_2450(call: Call) -> str:
    arguments = [argument.strip("\"'").upper() for argument in call.arguments]
    if arguments[:1] not in ([], ["DEFBUFFER1"]) or arguments[1:] not in ([], ["SOUR"], ["SOURCE"], ["READ"]):
        raise ScpiError(-224, "Illegal parameter value")
    is_source = arguments[1:] in (["SOUR"], ["SOURCE"])
    return _LAYOUT.format(_voltage(call) if is_source else h.measured_a(call))


def _measured_2400(call: Call) -> set[str]:
    return set(vars(call.terminal).get("measured", {"CURR"}))


def _measure_2400(call: Call, *, on: bool) -> set[str]:
    named = _words(call, *_ELEMENTS[:3])
    return _measured_2400(call) | named if on else _measured_2400(call) - named


def _read_2400(call: Call) -> str:
    """A voltage that is not measured is given as programmed."""
    if not call.terminal.on:
        raise ScpiError(803, "Not permitted with OUTPUT off")
    volts = _voltage(call) if "VOLT" in _measured_2400(call) else call.terminal.set_v
    values = zip(
        map(short_form, _ELEMENTS), (volts, h.measured_a(call), NOT_A_NUMBER, 1.0, 21508), strict=True
    )
    chosen = vars(call.terminal).get("elements")
    return ",".join(_LAYOUT.format(value) for name, value in values if not chosen or name in chosen)


_FAMILY: dict[str, Handler] = (h.COMMON | h.ERRORS) | {
    ":SOURce#:FUNCtion[:MODE]": h.stored("mode", lambda call: call.choice("VOLTage", "CURRent")),
    f":SOURce#:VOLTage{h.LEVEL}": h.stored("set_v", _level, _LAYOUT.format),
    "[:SENSe#]:CURRent[:DC]:RANGe:AUTO": h.flag("current_range_is_automatic"),
    ":OUTPut#[:STATe]": h.switch(),
}
_LIMIT = h.amps("set_a", 1, least=1e-6, layout=_LAYOUT)
_2450 = _FAMILY | {
    "*LANG?": h.query(lambda call: call.instrument.language),
    ":SOURce#:VOLTage:RANGe": h.setting(lambda call: f"{_range_v(call.terminal):g}", _set_range),
    ":SOURce#:VOLTage:ILIMit[:LEVel]": _LIMIT,
    ":SOURce#:VOLTage:READ:BACK": h.flag("read_back"),
    "[:SENSe#]:FUNCtion[:ON]": h.stored("measures", lambda call: call.choice("CURRent", "VOLTage")),
    "[:SENSe#]:CURRent[:DC]:RSENse": h.flag("remote_sense"),
    ":OUTPut#:VOLTage[:DC]:SMODe": h.either("high_impedance_off", "NORMal", "HIMPedance"),
    ":OUTPut#:CURRent[:DC]:SMODe": h.either("high_impedance_off_as_current_source", "NORMal", "HIMPedance"),
    ":READ?": _read_2450,
}
_2400 = _FAMILY | {
    ":SOURce#:VOLTage:RANGe": h.setting(
        lambda call: f"{_range_v(call.terminal) * OVER_RANGE:.2f}", _set_range
    ),
    ":SOURce#:VOLTage:MODE": h.stored("program", lambda call: call.choice("FIXed", "LIST", "SWEep")),
    ":SOURce#:CLEar:AUTO": h.flag("switches_off_after_reading"),
    "[:SENSe#]:CURRent[:DC]:PROTection[:LEVel]": _LIMIT,
    "[:SENSe#]:FUNCtion[:ON]": h.stored("measured", lambda call: _measure_2400(call, on=True)),
    "[:SENSe#]:FUNCtion:OFF": h.stored("measured", lambda call: _measure_2400(call, on=False)),
    "[:SENSe#]:FUNCtion:CONCurrent": h.flag("concurrent"),
    ":FORMat:ELEMents": h.stored("elements", lambda call: _words(call, *_ELEMENTS)),
    ":TRIGger:COUNt": h.number("triggers", lambda terminal: 2500, least=1),
    ":ARM:COUNt": h.number("arms", lambda terminal: 2500, least=1),
    ":SYSTem:RSENse": h.flag("remote_sense"),
    ":OUTPut#:SMODe": h.either("high_impedance_off", "NORMal", "HIMPedance"),
    ":READ?": h.query(_read_2400),
}


def _output(max_v: float, max_a: float) -> tuple[Terminal]:
    return (
        Terminal(max_v, max_a, sources=True, sinks=True, set_a=1e-4, mode="VOLT", high_impedance_off=False),
    )


SOURCE_METERS = {
    "2400": Personality(
        "KEITHLEY INSTRUMENTS INC.,MODEL 2400,{serial},C32   Oct  4 2010 14:20:11/A02  /S/K",
        _output(21, 1.05),
        _2400,
        serial_terminator="\r",
    ),
    "2450": Personality("KEITHLEY INSTRUMENTS,MODEL 2450,{serial},1.7.16a", _output(21, 1.05), _2450),
    "2460": Personality("KEITHLEY INSTRUMENTS,MODEL 2460,{serial},1.7.16a", _output(7, 7.35), _2450),
}
