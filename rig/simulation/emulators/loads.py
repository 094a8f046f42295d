"""Emulated electronic loads, written from the manuals' notation and not from our dialects."""

from dataclasses import replace

from rig.simulation.emulators import handlers as h
from rig.simulation.emulators.circuit import Terminal
from rig.simulation.emulators.scpi import Call, Personality, ScpiError


def _questionable(call: Call) -> int:
    return {"": 0, "current": 1 << 1 | 1 << 13, "voltage": 1 << 12 | 1 << 13}[call.terminal.tripped]


_SHARED = (h.COMMON | h.meters("{:.6f}")) | {
    f"[:SOURce]:CURRent{h.LEVEL}": h.amps("set_a", layout="{:.6f}"),
    "[:SOURce]:INPut[:STATe]": h.switch(),
}
_STATUS = {":STATus:QUEStionable:CONDition?": h.query(_questionable)}
_RANGE = {"[:SOURce]:CURRent:RANGe": h.amps("range_a")}
_OVER_CURRENT = {
    "[:SOURce]:CURRent:PROTection[:LEVel]": h.amps("over_current_a"),
    "[:SOURce]:CURRent:PROTection:STATe": h.flag("over_current_armed"),
}
_START_VOLTAGE = {"[:SOURce]:VOLTage[:LEVel]:ON": h.volts("stop_v")}

_RIGOL = (_SHARED | h.ERRORS | _STATUS | _RANGE) | {
    "[:SOURce]:FUNCtion": h.load_mode("CC", "CV", "CR", "CP"),
    "[:SOURce]:FUNCtion:MODE": h.stored(
        "program", lambda call: call.choice("FIXed", "LIST", "WAVe", "BATTery")
    ),
    "[:SOURce]:CURRent:VON": h.volts("stop_v"),
    "[:SOURce]:CURRent:VLIMt": h.volts("limit_v"),
    "[:SOURce]:CURRent:ILIMt": h.amps("limit_a"),
    "[:SOURce]:SENSe": h.flag("remote_sense"),
}
_SIGLENT = (_SHARED | _OVER_CURRENT | _START_VOLTAGE) | {
    "[:SOURce]:SHORt[:STATe]": h.other_mode("short"),
    ":EXT:MODE": h.other_mode("external", "INT", "EXTI", "EXTV"),
    "[:SOURce]:FUNCtion": h.load_mode("CURRENT", "VOLTAGE", "RESISTANCE", "POWER"),
    "[:SOURce]:CURRent:IRANGe": h.amps("range_a"),
    "[:SOURce]:CURRent:VRANGe": h.volts("range_v"),
    "[:SOURce]:VOLTage:LATCh[:STATe]": h.flag("stop_latched"),
    ":SYSTem:SENSe[:STATe]": h.flag("remote_sense"),
}
_ITECH_FAMILY = (_SHARED | h.ERRORS | h.REMOTE | _STATUS | _RANGE | _OVER_CURRENT) | {
    "[:SOURce]:FUNCtion": h.load_mode(),
    "[:SOURce]:INPut:SHORt[:STATe]": h.other_mode("short"),
    "[:SOURce]:PROTection:CLEar": h.CLEAR_TRIP,
}
_BK = (_ITECH_FAMILY | _START_VOLTAGE) | {
    "[:SOURce]:FUNCtion:MODE": h.other_mode("list", "FIXed", "LIST"),
    "[:SOURce]:TRANsient[:STATe]": h.other_mode("transient"),
    "[:SOURce]:VOLTage:LATCh[:STATe]": h.flag("stop_latched"),
    "[:SOURce]:REMote:SENSe[:STATe]": h.flag("remote_sense"),
    "[:SOURce]:INPut:TIMer[:STATe]": h.flag("timer_armed"),
    "[:SOURce]:INPut:TIMer:DELay": h.number("timer_s", lambda terminal: 60_000, least=1),
}
_ITECH = _ITECH_FAMILY | {
    "[:SOURce]:VOLTage[:LEVel]:ON": h.volts("start_v"),
    "[:SOURce]:VOLTage[:LEVel]:OFF": h.volts("stop_v"),
    ":SYSTem:SENSe[:STATe]": h.flag("remote_sense"),
}
_KEYSIGHT = (_SHARED | h.ERRORS | _RANGE) | {
    "[:SOURce]:FUNCtion": h.load_mode(),
    "[:SOURce]:MODE": h.load_mode(),
    ":OUTPut[:STATe]": h.switch(),
    "[:SOURce]:VOLTage:SENSe[:SOURce]": h.either("remote_sense", "INTernal", "EXTernal"),
    "[:SOURce]:VOLTage:INHibit:VON[:LEVel]": h.volts("stop_v"),
    "[:SOURce]:VOLTage:INHibit:VON:MODE": h.either("stop_latched", "LIVE", "LATChing"),
}


def _korad_current(call: Call) -> float:
    """It takes a value only with its unit, and a new current also selects constant current."""
    if not call.word().endswith("A"):
        raise ScpiError(-104, "Data type error")
    call.terminal.mode = "CURR"
    return replace(call, arguments=[call.word()[:-1]]).number(0, call.terminal.max_a)


def _korad_number(value: float, unit: str) -> str:
    return f"{value:.4f}"[:6] + unit


_KORAD_MODES = {"CURR": "CC", "VOLT": "CV", "RES": "CR", "POW": "CW", "SHOR": "SHORt"}
_KORAD = h.IDENTITY | {
    ":INPut": h.switch(h.OFF_ON),
    ":FUNCtion": h.stored(
        "mode",
        lambda call: {word.upper(): mode for mode, word in _KORAD_MODES.items()}.get(call.word(), "SHOR"),
        _KORAD_MODES.get,
    ),
    ":CURRent": h.stored("set_a", _korad_current, lambda value: _korad_number(value, "A")),
    ":MEASure:VOLTage?": h.query(lambda call: _korad_number(max(h.measured_v(call), 0), "V")),
    ":MEASure:CURRent?": h.query(lambda call: _korad_number(max(h.measured_a(call), 0), "A")),
    ":SYSTem:COMP": h.flag("remote_sense", h.OFF_ON),
    ":SYSTem:LOCK": h.flag("locked", h.OFF_ON),
}


def _input(max_v: float, max_a: float, stop_latched: bool = False, idle_a: float = 0.0) -> tuple[Terminal]:
    return (Terminal(max_v, max_a, sinks=True, stop_latched=stop_latched, idle_error_a=idle_a),)


LOADS = {
    **{
        model: Personality(
            f"RIGOL TECHNOLOGIES,{model},{{serial}},00.01.05.00.01", _input(150, max_a, True, idle_a), _RIGOL
        )
        for model, max_a, idle_a in (("DL3021", 40, 0.0), ("DL3031", 60, 0.0107))
    },
    **{
        model: Personality(f"{name} V2.60 SN:{{serial}}", _input(120, 30), _KORAD, baud_rate=115_200)
        for model, name in (("KEL103", "KORAD-KEL103"), ("KEL102", "RND 320-KEL102"))
    },
    **{
        model: Personality(
            f"B&K Precision, {model}, {{serial}}, 1.21-1.28", _input(150, 30), _ITECH, needs_remote=True
        )
        for model in ("8500B", "8542B")
    },
    **{
        model: Personality(
            f"Siglent Technologies,{model}-E,{{serial}},1.01.01.15", _input(150, 30, True), _SIGLENT
        )
        for model in ("SDL1020X", "SDL1030X")
    },
    **{
        model: Personality(
            f"B&K PRECISION, {model}, {{serial}}, 1.37-1.42", _input(120, max_a, True), _BK, needs_remote=True
        )
        for model, max_a in (("8600", 30), ("8601", 60))
    },
    **{
        model: Personality(
            f"ITECH Ltd, {model}, {{serial}}, 1.21-1.28", _input(120, 30), _ITECH, needs_remote=True
        )
        for model in ("IT8511A+", "IT8512A+")
    },
    "EL34143A": Personality(
        "Keysight Technologies,EL34143A,{serial},1.0.3", _input(150, 61.2, True), _KEYSIGHT, r"\(@(\d)\)"
    ),
}
