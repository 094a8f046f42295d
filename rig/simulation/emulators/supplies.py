"""Emulated supplies and source-measure units, in the manuals' notation and apart from our dialects."""

from dataclasses import replace

from rig.simulation.emulators import handlers as h
from rig.simulation.emulators.circuit import Terminal
from rig.simulation.emulators.scpi import Call, Handler, Personality, ScpiError

_SCIENTIFIC = "{:+.8E}"
_NO_YES = ("NO", "YES")


def _outputs(*ratings: tuple[float, float], always_protected: bool = False) -> tuple[Terminal, ...]:
    return tuple(
        Terminal(
            volts,
            amps,
            sources=True,
            set_a=amps,
            over_voltage_v=volts * 1.1,
            over_current_a=amps * 1.1,
            over_voltage_armed=always_protected,
        )
        for volts, amps in ratings
    )


def _limiting_current(terminal: Terminal) -> bool:
    return terminal.on and abs(terminal.current_a) >= terminal.set_a


def _all_three(call: Call) -> str:
    voltage_v, current_a = h.measured_v(call), h.measured_a(call)
    return f"{voltage_v:.4f},{current_a:.4f},{voltage_v * current_a:.3f}"


_RIGOL = (h.COMMON | h.ERRORS | h.SELECT | h.REMOTE | h.meters("{:.4f}")) | {
    f"[:SOURce#]:VOLTage{h.LEVEL}": h.volts("set_v", 1.06),
    f"[:SOURce#]:CURRent{h.LEVEL}": h.amps("set_a", 1.06),
    ":OUTPut[:STATe]": h.switch(h.OFF_ON),
    ":OUTPut:CVCC?": h.query(lambda call: "CC" if _limiting_current(call.terminal) else "CV"),
    ":OUTPut:OVP[:STATe]": h.flag("over_voltage_armed", h.OFF_ON),
    ":OUTPut:OVP:VALue": h.volts("over_voltage_v", 1.1),
    ":OUTPut:OVP:QUES?": h.tripped("voltage", _NO_YES),
    ":OUTPut:OVP:CLEAR": h.CLEAR_TRIP,
    ":OUTPut:OCP[:STATe]": h.flag("over_current_armed", h.OFF_ON),
    ":OUTPut:OCP:VALue": h.amps("over_current_a", 1.1),
    ":OUTPut:OCP:QUES?": h.tripped("current", _NO_YES),
    ":OUTPut:OCP:CLEAR": h.CLEAR_TRIP,
    "[:SOURce#]:VOLTage:PROTection[:LEVel]": h.volts("over_voltage_v", 1.1),
    "[:SOURce#]:VOLTage:PROTection:STATe": h.flag("over_voltage_armed", h.OFF_ON),
    ":MEASure?": h.query(lambda call: f"{h.measured_v(call):.4f}"),
    ":MEASure:ALL[:DC]?": h.query(_all_three),
}

_KEYSIGHT = (h.COMMON | h.ERRORS | h.SELECT | h.meters(_SCIENTIFIC)) | {
    f"[:SOURce]:VOLTage{h.LEVEL}": h.volts("set_v", layout=_SCIENTIFIC),
    f"[:SOURce]:CURRent{h.LEVEL}": h.amps("set_a", least=0.001, layout=_SCIENTIFIC),
    ":OUTPut[:STATe]": h.switch(),
    "[:SOURce]:VOLTage:SENSe[:SOURce]": h.either("remote_sense", "INTernal", "EXTernal"),
    "[:SOURce]:VOLTage:PROTection[:LEVel]": h.volts("over_voltage_v", 1.1, _SCIENTIFIC),
    "[:SOURce]:VOLTage:PROTection:TRIPped?": h.tripped("voltage"),
    "[:SOURce]:VOLTage:PROTection:CLEar": h.CLEAR_TRIP,
    "[:SOURce]:CURRent:PROTection:STATe": h.flag("over_current_armed"),
    "[:SOURce]:CURRent:PROTection:TRIPped?": h.tripped("current"),
}


def _siglent_status(call: Call) -> str:
    word = 0
    for index, terminal in enumerate(call.instrument.terminals):
        word |= _limiting_current(terminal) << index | terminal.on << 4 + index | terminal.remote_sense << 5
    return f"0x{word:04x}"


_SIGLENT = (h.IDENTITY | h.ERRORS | h.meters("{:.3f}")) | {
    "[:CH#]:VOLTage": h.volts("set_v", 1),
    "[:CH#]:CURRent": h.amps("set_a", 1),
    ":OUTPut": h.setting(lambda call: _undefined(), lambda call: call.terminal.switch(call.flag())),
    ":SYSTem:STATus?": h.query(_siglent_status),
}
_SIGLENT_SINGLE = _SIGLENT | {
    ":MODE:SET": h.either("remote_sense", "2W", "4W"),
    ":OVP": h.volts("over_voltage_v", 1.1),
    ":OCP": h.amps("over_current_a", 1.1),
}


def _undefined() -> str:
    raise ScpiError(-113, "Undefined header")


_HMP = (h.COMMON | h.ERRORS | h.SELECT | h.REMOTE | h.meters("{:.4f}")) | {
    f"[:SOURce]:VOLTage{h.LEVEL}": h.volts("set_v", 1),
    f"[:SOURce]:CURRent{h.LEVEL}": h.amps("set_a", 1, least=0.001),
    ":OUTPut[:STATe]": h.switch(),
    ":OUTPut:SELect": h.switch(),
    "[:SOURce]:VOLTage:PROTection[:LEVel]": h.volts("over_voltage_v", 1.02),
    "[:SOURce]:VOLTage:PROTection:TRIPped?": h.tripped("voltage"),
    "[:SOURce]:VOLTage:PROTection:CLEar": h.CLEAR_TRIP,
    ":FUSE[:STATe]": h.flag("over_current_armed"),
}


def _keithley_read(call: Call) -> str:
    arguments = [argument.strip("\"'").upper() for argument in call.arguments]
    if arguments[:1] not in ([], ["DEFBUFFER1"]) or arguments[1:] not in ([], ["SOUR"], ["SOURCE"], ["READ"]):
        raise ScpiError(-224, "Illegal parameter value")
    is_source = arguments[1:] in (["SOUR"], ["SOURCE"])
    return f"{h.measured_v(call) if is_source else h.measured_a(call):.6E}"


_KEITHLEY: dict[str, Handler] = (h.COMMON | h.ERRORS) | {
    "*LANG?": h.query(lambda call: call.instrument.language),
    ":SOURce#:FUNCtion[:MODE]": h.stored("mode", lambda call: call.choice("VOLTage", "CURRent")),
    f":SOURce#:VOLTage{h.LEVEL}": h.volts("set_v", layout="{:.6E}"),
    ":SOURce#:VOLTage:ILIMit[:LEVel]": h.amps("set_a", least=1e-6, layout="{:.6E}"),
    ":SOURce#:VOLTage:READ:BACK": h.flag("read_back"),
    "[:SENSe#]:FUNCtion[:ON]": h.stored("measures", lambda call: call.choice("CURRent", "VOLTage")),
    "[:SENSe#]:CURRent[:DC]:RSENse": h.flag("remote_sense"),
    ":OUTPut#[:STATe]": h.switch(),
    ":OUTPut#:VOLTage[:DC]:SMODe": h.either("high_impedance_off", "NORMal", "HIMPedance"),
    ":OUTPut#:CURRent[:DC]:SMODe": h.either("high_impedance_off_as_current_source", "NORMal", "HIMPedance"),
    ":READ?": _keithley_read,
}


def _keithley(model: str, max_v: float, max_a: float) -> Personality:
    output = Terminal(
        max_v, max_a, sources=True, sinks=True, set_a=1e-4, mode="VOLT", high_impedance_off=False
    )
    return Personality(f"KEITHLEY INSTRUMENTS,MODEL {model},{{serial}},1.7.16a", (output,), _KEITHLEY)


def _rigol(model: str, *ratings: tuple[float, float]) -> Personality:
    return Personality(
        f"RIGOL TECHNOLOGIES,{model},{{serial}},00.01.14", _outputs(*ratings), _RIGOL, r"CH(\d)"
    )


def _keysight(model: str, *ratings: tuple[float, float]) -> Personality:
    outputs = _outputs(*ratings, always_protected=True)
    return Personality(f"Keysight Technologies,{model},{{serial}},2.1.0", outputs, _KEYSIGHT, r"\(@(\d)\)")


def _siglent(model: str, *ratings: tuple[float, float]) -> Personality:
    single = len(ratings) == 1
    outputs = tuple(
        replace(one, over_current_armed=single) for one in _outputs(*ratings, always_protected=single)
    )
    identity = f"Siglent Technologies,{model},{{serial}},1.01.01.02.07R2,V3.0"
    return Personality(identity, outputs, _SIGLENT_SINGLE if single else _SIGLENT, r"CH(\d)")


def _hmp(model: str, count: int, max_a: float) -> Personality:
    # Its sense terminals work by wiring alone, and are not wired here.
    outputs = _outputs(*[(32.0, max_a)] * count, always_protected=True)
    return Personality(f"ROHDE&SCHWARZ,{model},{{serial}},HW50020003/SW2.62", outputs, _HMP)


SUPPLIES = {
    "DP832": _rigol("DP832", (30, 3), (30, 3), (5, 3)),
    "DP831": _rigol("DP831A", (8, 5), (30, 2)),
    "DP821": _rigol("DP821A", (60, 1), (8, 10)),
    "E36312A": _keysight("E36312A", (6, 5), (25, 1), (25, 1)),
    "E36313A": _keysight("E36313A", (6, 10), (25, 2), (25, 2)),
    "SPD1305X": _siglent("SPD1305X", (30, 5)),
    "SPD1168X": _siglent("SPD1168X", (16, 8)),
    "SPD3303X": _siglent("SPD3303X-E", (32, 3.2), (32, 3.2)),
    "HMP4040": _hmp("HMP4040", 4, 10),
    "HMP4030": _hmp("HMP4030", 3, 10),
    "HMP2030": _hmp("HMP2030", 3, 5),
    "2450": _keithley("2450", 21, 1.05),
    "2460": _keithley("2460", 7, 7.35),
}
