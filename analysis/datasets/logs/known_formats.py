"""The cyclers' formats. Each declares its columns, units, sign and counters here, and is read as declared."""

import re
from dataclasses import dataclass, field

from analysis.datasets.logs.headers import parse_header


@dataclass(frozen=True)
class Format:
    """How one maker's software writes a log.

    Attributes:
        name: The maker's, for the record's provenance.
        signature: A pattern found in one header, or in all the names, sorted and joined by "|". It is empty
            for a format that its reader names.
        columns: Each role's names as `parse_header` gives them, the preferred first, parted by "|".
        units: What a header without a unit means. A unit that is missing here is a setting of the software.
        sign: "charge-positive"; "from-state" or "from-voltage" for a current that has none; or "" where it
            depends on the wiring.
        counter: How the column with the role `capacity` counts: "step" if it rises whichever way the current
            flows, "balance" if it falls in a discharge. A pair `charge` and `discharge` always rises.
        rests_at_zero: Its current is exactly 0 at rest, so the smallest is a load.
    """

    name: str
    signature: str
    columns: dict[str, str]
    units: dict[str, str] = field(default_factory=dict)
    sign: str = "charge-positive"
    counter: str = "step"
    rests_at_zero: bool = False


_SI = {"time": "s", "voltage": "v", "current": "a", "capacity": "ah", "resistance": "ohm", "temperature": "c"}
FORMATS = (
    Format(
        "Arbin",
        r"cycle index\|.*data point\|.*step index\|.*test time",
        {
            "time": "test time",
            "step_time": "step time",
            "date": "date ?time",
            "voltage": "voltage",
            "current": "current",
            "step": "step index",
            "cycle": "cycle index",
            "charge": "charge capacity",
            "discharge": "discharge capacity",
            "capacity": "capacity",
            "resistance": "internal resistance",
        },
        _SI,
        counter="balance",
    ),
    Format(
        "Neware",
        r"dchg cap|record i(d|ndex)\|.*st(atus|ep (id|index|name|type))|cumulative time"
        r"|(step type|(^|\|)time)\|.*total time|总时间",
        {
            "time": "total time|cumulative time|test time|总时间",
            "step_time": "time|relative time|step time|时间|相对时间",
            "date": "date|absolute time|real ?time|date time|timestamp|绝对时间",
            "voltage": "voltage|vol|电压",
            "current": "current|cur|电流",
            "temperature": "t1|temperature|aux temp 1",
            "state": "step type|status|state|step name|工步类型|状态",
            "step": "step count|step index|step id|step|工步号",
            "cycle": "cycle index|cycle id|cycle|循环号|循环序号",
            "charge": "chg cap|charge capacity|capacitance chg|充电容量",
            "discharge": "dchg cap|discharge capacity|capacitance dchg|放电容量",
            "capacity": "capa ?city|cap|容量",
            "resistance": "dcir",
        },
    ),
    Format(
        "Neware nda",
        "",
        {
            "time": "total time",
            "step_time": "time",
            "date": "timestamp",
            "voltage": "voltage",
            "current": "current",
            "temperature": r"t ?\d+",
            "state": "status",
            "step": "step",
            "cycle": "cycle",
            "charge": "charge capacity",
            "discharge": "discharge capacity",
        },
        _SI,
    ),
    Format(
        "Maccor",
        r"dpt time|(cyc|\bmd)\|.*\brec\b",
        {
            "time": "test ?time|test",
            "step_time": "step ?time",
            "date": "dpt time",
            "voltage": "voltage",
            "current": "current",
            "temperature": "temp 1|log temp 001|aux 1",
            "ambient": "ev temp",
            "state": "state|md",
            "step": "step",
            "cycle": "cyc|cycle|cycle c|cycle p",
            "capacity": "capacity|cap",
            "resistance": "dcir",
        },
        {"voltage": "v", "current": "a", "capacity": "ah", "temperature": "c"},
        sign="from-state",
    ),
    Format(
        "BioLogic",
        r"\bewe\b|\becell\b|\box/red\b",
        {
            "time": "time",
            "step_time": "step time",
            "voltage": "ecell|ewe ece|ewe",
            "current": "i",
            "step": "ns",
            "cycle": "cycle number",
            "capacity": "q qo",
            "increment": "dq",
        },
        {"date": "mdy"},
        counter="balance",
        rests_at_zero=True,
    ),
    Format(
        "Basytec",
        r"^dataset$",
        {
            "time": "time",
            "step_time": "t step",
            "date": "date time",
            "voltage": "u",
            "current": "i",
            "state": "command",
            "step": "line",
            "cycle": "cyc count",
            "capacity": "ah|capacity",
        },
        counter="balance",
    ),
    Format(
        "Digatron",
        r"\|(prog time|program duration|progr zeit)\|.*status",
        {
            "time": "prog time|program duration|progr zeit",
            "step_time": "step time|step duration|schrittdauer",
            "date": "time ?stamp|zeitstempel",
            "voltage": "voltage|spannung",
            "current": "current|strom",
            "state": "status",
            "step": "step|schritt",
            "cycle": "cycle|zyklus",
            "capacity": "capacity|ah ?accu|ah ?akku",
        },
        {"voltage": "v", "current": "a", "capacity": "ah", "temperature": "c"},
        counter="balance",
    ),
    Format(
        "Novonix",
        r"date and time\|.*potential\|.*run time",
        {
            "time": "run time",
            "step_time": "step time",
            "date": "date and time",
            "voltage": "potential",
            "current": "current",
            "step": "step number|step type",
            "cycle": "cycle number",
            "capacity": "capacity",
        },
        counter="balance",
    ),
    Format(
        "ZKETech",
        r"^cur\|time\|vol$",
        {"time": "time", "voltage": "vol", "current": "cur"},
        _SI,
        sign="from-voltage",
    ),
    Format("Gamry", r"\bpt\|.*\bvf\b", {"time": "t", "voltage": "vf", "current": "im"}, _SI, sign=""),
    Format(
        "Cadex",
        r"^pgm code$",
        {
            "time": "time",
            "step_time": "duration",
            "voltage": "voltage",
            "current": "current",
            "step": "pgm step",
        },
        {"time": "min", "step_time": "s", "temperature": "c"},
    ),
    Format(
        "BDF",
        r"^test time / s$|^test_time_second$",
        {
            "time": "test time",
            "step_time": "step time",
            "date": "unix time|date time",
            "voltage": "voltage",
            "current": "current",
            "temperature": "surface temperature t1|temperature t1",
            "state": "step type",
            "step": "step count|step index|step id",
            "cycle": "cycle count",
            "charge": "charging capacity|charge capacity|step charging capacity",
            "discharge": "discharging capacity|discharge capacity|step discharging capacity",
            "capacity": "net capacity",
            "resistance": "internal resistance",
        },
        counter="balance",
    ),
    Format(
        "NASA",
        r"current (load|charge)\|current measured",
        {
            "time": "time",
            "voltage": "voltage measured",
            "current": "current measured",
            "state": "type",
            "cycle": "cycle|id cycle|cycle .+",
            "capacity": "capacity",
        },
        _SI,
    ),
)
PLAIN_TABLE = Format("", "", {}, sign="", counter="")


def format_of(headers: list[str], named: str) -> Format:
    """The format that a reader `named`, or else the first whose signature is among these headers."""
    if named:
        return next(one for one in FORMATS if one.name == named)
    texts = [*map(str.lower, headers), "|".join(sorted(parse_header(header).name for header in headers))]
    signed = (one for one in FORMATS if one.signature)
    return next((one for one in signed if any(re.search(one.signature, text) for text in texts)), PLAIN_TABLE)
