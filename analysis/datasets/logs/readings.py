"""The ways in which a log's units and sign may be read, and which of them are left.

What an option, the format or a header says is tried first, and what is left open is tried in every way. Each
reading goes through `physics.find_fault`.
"""

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import product

import numpy as np

from analysis.datasets.derived.phases import is_only_noise, rest_threshold_a
from analysis.datasets.inputs.options import ImportOptions
from analysis.datasets.inputs.spool import Samples
from analysis.datasets.logs.clock import Clock
from analysis.datasets.logs.columns import COUNTERS, NEEDED, STATED, Columns
from analysis.datasets.logs.dropouts import believed_current, sound_voltages, usual_voltage
from analysis.datasets.logs.headers import unit_scale
from analysis.datasets.logs.physics import Behaviour, Fault, find_fault, observe
from analysis.datasets.logs.sign import signed_current, signs_to_try

# What a column without a unit may be in; and what else one with a wrong unit may be in.
_OPEN_UNITS = {
    "time": ("s", "ms", "min", "h", "d"),
    "voltage": ("V", "mV"),
    "current": ("A", "mA"),
    "capacity": ("Ah", "mAh", "As"),
}
_RARE_UNITS = {
    "time": ("0.001 ms",),
    "voltage": ("10 mV", "0.1 mV", "0.001 mV"),
    "current": ("uA", "10 mA", "100 mA"),
    "capacity": ("0.001 mAh",),
}
_MICRO_UNITS = {"voltage": "0.001 mV", "current": "uA"}
_MOST_MV = 1e6  # no battery has more
_LITHIUM_V = (2.5, 4.5)
_EVERYDAY_V, _EVERYDAY_A = 100.0, 20.0  # up to these, a bare number is in volts or amperes
_HALF_CELL_V = 0.9
_EVERYDAY_H = (2 / 3, 150.0)  # from full to empty
_SHORTEST_S = (240.0, 1000.0)  # a load, or else the whole log
_FAST_H = 1 / 6
_USUAL_SAG, _LEAST_SAG = 0.008, 0.002  # of a cell's voltage, for each C of its rate
_EVERYDAY_AH = 10.0  # over it, one cell is no likelier than a coin cell of as many mAh
_SLOW_H = 15.0  # coin cells are tested so slowly far more often than others are
_COIN_CELL = re.compile(r"coin|button|half.?cell|swagelok|(cr|lir) ?20\d\d", re.IGNORECASE)  # in a name
_ONE_CELL_V = 5.0
_FELT_W, _LEAST_WARMING_C = 0.5, 0.3  # so much heat warms an everyday cell by several degrees
_COARSE_UNIT = "10 mA"  # as chargers count
_Units = dict[str, dict[str, float]]  # each quantity's possible units, with their factors


@dataclass(frozen=True)
class Reading:
    """One way to read a log.

    Attributes:
        sign: One of the choices of `current_sign`, "from-state" or "from-counters".
        units: By quantity, those units that the file does not state.
        scales: Each quantity's factor to s, V, A or Ah.
        seen: What the log does under this sign.
        fault: Why it is impossible, or None if it passes.
    """

    sign: str
    units: dict[str, str]
    scales: dict[str, float]
    seen: Behaviour
    fault: Fault | None

    @property
    def capacity_ah(self) -> float:
        """The charge of its largest charge or discharge."""
        return self.seen.capacity_ah(self.scales)

    @property
    def is_only_counter_off(self) -> bool:
        """Whether its only fault is that the counter agrees with the current no more than roughly."""
        is_counters_fault = self.fault is not None and self.fault.keyword == "capacity_unit"
        return is_counters_fault and self.seen.counter_agrees(self.scales)

    @property
    def oddness(self) -> float:
        """How far it is from a lab's usual cell and test, of 3.7 V, 2.5 Ah and 2 h, in factors of ten."""
        volts, hours = self.seen.voltage * self.scales["voltage"], self.seen.hours(self.scales)
        depth = max(self.seen.depth, 0.1)
        ratios = ((volts / 3.7) ** 2, self.capacity_ah / depth / 2.5, hours / depth / 2)
        is_rarer = self.units.get("time", "s") != "s"  # most logs count seconds
        return sum(abs(np.log10(ratio)) for ratio in ratios if ratio > 0) + 0.5 * is_rarer


class Readings:
    """The readings of one log. `name` is its file's or sheet's, which may say "discharge".

    Attributes:
        sound: The rows that they are judged by, without dropouts.
        roles: The role of the column that holds each quantity; "" for no counter.
        is_named_coin_cell: Whether `name` speaks of a coin cell or a half cell.
        signs: The signs to try, in groups. A later group is tried only if none of an earlier one passes.
    """

    def __init__(
        self, columns: Columns, samples: Samples, clock: Clock, options: ImportOptions, name: str
    ) -> None:
        self._columns, self._clock, self._options = columns, clock, options
        self.is_named_coin_cell = bool(_COIN_CELL.search(name))
        names = ("line", "recorded_time", "date", "voltage", "current", "dropout", "state", "pulse", "power")
        values = samples.subsample(*filter(samples.__contains__, (*names, "temperature", *COUNTERS)))
        values |= {"time": values.pop("recorded_time"), "current": believed_current(values)}
        self._voltage = usual_voltage(values["voltage"], values["current"])
        rows = sound_voltages(values["voltage"], self._voltage) & np.isfinite(values["current"])
        self.sound = {role: column[rows] for role, column in values.items()}
        counter = next(filter(samples.__contains__, ("discharge", "capacity", "charge")), "")
        self.roles = {"time": clock.role, "voltage": "voltage", "current": "current", "capacity": counter}
        self._units = {quantity: self._possible_units(quantity) for quantity in self.roles}
        self._seen = cache(self._observe)
        told = options.current_sign or ("charge-positive" if self.is_idle else "")
        self.signs = [(told,)] if told else signs_to_try(self.sound, columns.format.sign, name)

    @cached_property
    def is_idle(self) -> bool:
        """Whether no current flows, or only a sensor's noise that the voltage takes no notice of."""
        current_a, voltage_v = (
            self.sound[one] * max(self._units[one].values()) for one in ("current", "voltage")
        )
        is_load = np.nan_to_num(self.sound["state"]).any() or self._columns.format.rests_at_zero
        is_noise = not is_load and is_only_noise(current_a, voltage_v, rest_threshold_a(current_a))
        return is_noise or not current_a.any()

    def likely(self, units: _Units | None = None) -> list[Reading]:
        """Those that pass and that the file bears out best, the most usual first.

        Of several, a number without a unit is in s, V or A if that makes an everyday test of it.
        """
        groups = (self._each(signs, units or self._units) for signs in self.signs)
        # One whose counter is a little off stays in, or a reading that ignores the counter would win.
        possible = ([one for one in group if not one.fault or one.is_only_counter_off] for group in groups)
        passing = next(filter(None, possible), [])
        passing = _preferring(passing, _fits_dates, self._fits_power, self._fits_rating)
        plain = self._plainest(passing)
        likely = self._plainest(_preferring(passing, lambda one: one.seen.counter_agrees(one.scales)))
        # A counter without a unit may be a percentage, so it cannot overrule the plain units.
        likely += plain if len(plain) == 1 and not any(one is plain[0] for one in likely) else []
        return sorted(likely, key=lambda one: one.oddness)[: 1 if self.is_idle else None]

    def as_written(self) -> Reading:
        """Of the readings that the file's own words allow, the one that passes most of the checks."""
        return max(
            self._each(self.signs[0], self._units), key=lambda one: one.fault.rank if one.fault else np.inf
        )

    def with_another_unit(self) -> list[tuple[str, Reading]]:
        """The likely readings if one column's unit is not what it seems, each after its quantity."""
        found = []
        for quantity, role in self.roles.items():
            is_fixed = getattr(self._options, f"{quantity}_unit") or (
                quantity == "time" and self._clock.units
            )
            if role in self._columns.roles and not is_fixed:
                units = _with_factors(quantity, _OPEN_UNITS[quantity] + _RARE_UNITS[quantity])
                likely = self.likely(self._units | {quantity: units})
                found += [(quantity, one) for one in likely if quantity in one.units]
        return sorted(found, key=lambda pair: pair[1].oddness)

    def _possible_units(self, quantity: str) -> dict[str, float]:
        role = self.roles[quantity]
        if quantity == "time" and self._clock.units:
            return self._clock.units
        if role not in self._columns.roles:  # a current that was worked out from the charge, or no counter
            return {STATED: 1.0 if role else np.nan}
        stated = self._columns.scale(role, self._options)
        if not stated and quantity == "capacity" and self._columns.unit(role):
            return {STATED: np.nan}  # such as %, which is no counter's
        is_in_thousands = quantity == "voltage" and self._voltage > 1000 and not self._options.voltage_unit
        if stated and not (is_in_thousands and stated == 1):
            return {STATED: stated}
        if self._voltage > _MOST_MV and quantity in _MICRO_UNITS:  # as Linux and Android report a battery
            return _with_factors(quantity, (*_OPEN_UNITS[quantity], _MICRO_UNITS[quantity]))
        if quantity == "current" and self._is_in_counts:
            return _with_factors(quantity, (*_OPEN_UNITS[quantity], _COARSE_UNIT))
        rare = _with_factors(quantity, _RARE_UNITS[quantity] if quantity == "voltage" else ())
        of_lithium = [
            unit for unit, scale in rare.items() if _LITHIUM_V[0] < self._voltage * scale < _LITHIUM_V[1]
        ]
        return _with_factors(quantity, (*_OPEN_UNITS[quantity], *of_lithium))

    def _observe(self, sign: str) -> Behaviour:
        values = self.sound | {"current": signed_current(sign, self.sound, self.sound) * (not self.is_idle)}
        return observe(values, self._voltage, is_unsigned=sign == "from-voltage")

    def _each(self, signs: tuple[str, ...], units: _Units) -> Iterator[Reading]:
        told = {keyword for keyword, value in vars(self._options).items() if value}
        declared = (
            (*NEEDED, "capacity") if self._columns.format.name else ("time",) if self._clock.units else ()
        )
        vouched = told | {f"{one}_unit" for one in declared if STATED in units[one]}
        said = np.nan_to_num(self.sound["state"]) @ self.sound["current"] if self._columns.format.name else 0
        if said > 0 or (self._columns.format.name and signs == ("from-state",)):
            vouched.add("current_sign")  # a cycler knows which way it drives the cell
        for sign, *chosen in product(signs, *(units[quantity] for quantity in NEEDED)):
            seen, named = self._seen(sign), dict(zip(NEEDED, chosen, strict=True))
            scales = {quantity: units[quantity][unit] for quantity, unit in named.items()}
            counters = units["capacity"]
            agreeing = (one for one in counters if seen.counter_agrees(scales | {"capacity": counters[one]}))
            named["capacity"] = next(agreeing, STATED)
            scales["capacity"] = counters.get(named["capacity"], np.nan)
            named = {quantity: unit for quantity, unit in named.items() if unit != STATED}
            fault = find_fault(seen, scales, vouched, self._options.rated_ah)
            reading = Reading(sign, named, scales, seen, fault)
            if " " not in named.get("current", "") or self._shows_multiple(reading):
                yield reading

    def _shows_multiple(self, one: Reading) -> bool:
        """Any current passes in some multiple of mA, so something else has to point to that one."""
        share = one.capacity_ah / (self._options.rated_ah or np.nan)
        is_like_voltage = one.units.get("voltage") == "10 mV" and one.units["current"] == _COARSE_UNIT
        is_rated = one.seen.is_full and 0.5 < share < 1.3
        return one.seen.counter_agrees(one.scales) or self._fits_power(one) or is_rated or is_like_voltage

    @cached_property
    def _is_in_counts(self) -> bool:
        """Whether the current is in whole numbers that are large, or flicker as a last digit does."""
        current = self.sound["current"]
        flickers = np.mean(np.abs(np.diff(current, prepend=current[:1])) == 1) > 0.1
        return not (current % 1).any() and bool(flickers or np.abs(current).max() > _EVERYDAY_A)

    def _plainest(self, readings: list[Reading]) -> list[Reading]:
        """Those in volts, seconds and amperes, as far as nothing speaks against each."""
        readings = _preferring(readings, _in_volts)
        in_seconds = list(filter(_in_seconds, readings))
        if in_seconds and not _may_be_slow_test(in_seconds, readings):
            readings = in_seconds
        in_amperes = sorted(filter(_in_amperes, readings), key=lambda one: one.oddness)
        return in_amperes if in_amperes and not self._may_be_coin_cell(in_amperes[0]) else readings

    def _may_be_coin_cell(self, one: Reading) -> bool:
        """Whether a reading in amperes is no likelier than the same in mA."""
        if self._is_in_counts:
            return True
        if one.seen.voltage > _ONE_CELL_V or one.seen.peak_current <= _EVERYDAY_A / 1000:
            return False  # a pack is not made of coin cells, and microamperes are not logged as mA
        is_slow = one.seen.is_full and one.seen.hours(one.scales) > _SLOW_H
        is_large = one.capacity_ah > _EVERYDAY_AH * max(one.seen.depth, 0.25)
        return is_large or is_slow or self._stays_cool(one) or self.is_named_coin_cell

    def _stays_cool(self, one: Reading) -> bool:
        """Whether a live probe shows nothing of the heat that so much current would give off."""
        known = self.sound["temperature"][np.isfinite(self.sound["temperature"])]
        watts = one.seen.sag * one.seen.voltage * one.seen.peak_current
        is_felt = watts > _FELT_W and one.seen.is_full
        return bool(
            is_felt and known.size and 0 < np.ptp(np.quantile(known, [0.05, 0.95])) < _LEAST_WARMING_C
        )

    def _fits_power(self, one: Reading) -> bool:
        watts = self._columns.scale("power", self._options) if "power" in self._columns.roles else None
        ratio = one.seen.power * (watts or np.nan) / (one.scales["voltage"] * one.scales["current"])
        return abs(ratio - 1) < 0.1

    def _fits_rating(self, one: Reading) -> bool:
        """Only roughly: a cell may be worn out, and a rating that of one cell of several."""
        share = one.capacity_ah / (self._options.rated_ah or np.nan)
        return share < 10 and (share > 1 / 200 or not one.seen.is_full)


def _with_factors(quantity: str, units: Iterable[str]) -> dict[str, float]:
    return {unit: unit_scale(quantity, unit) or np.nan for unit in units}


def _preferring(readings: list[Reading], *tests: Callable[[Reading], bool]) -> list[Reading]:
    """Each test in turn keeps those that meet it, if any does."""
    for test in tests:
        readings = list(filter(test, readings)) or list(readings)
    return readings


def _fits_dates(one: Reading) -> bool:
    return 0.5 < one.seen.pace * one.scales["time"] < 2


def _in_volts(one: Reading) -> bool:
    return one.units.get("voltage") == "V" and one.seen.voltage < _EVERYDAY_V


def _in_seconds(one: Reading) -> bool:
    """The test must go at an everyday pace or a fast one, with the voltage sagging as under that."""
    seen = one.seen
    hours = seen.duration / 3600 / seen.depth  # had it gone on from full to empty
    is_long = seen.duration > _SHORTEST_S[0] or seen.elapsed > _SHORTEST_S[1]
    is_fast = _FAST_H < hours < _EVERYDAY_H[1] and seen.sag * hours > _USUAL_SAG
    is_everyday = _EVERYDAY_H[0] < hours < _EVERYDAY_H[1] and not seen.sag * hours < _LEAST_SAG
    is_timely = is_long and (is_everyday or is_fast) and not _steps_as_minutes(seen.interval)
    return one.units.get("time") == "s" and bool(is_timely)


def _may_be_slow_test(in_seconds: list[Reading], readings: list[Reading]) -> bool:
    """Whether minutes make a more usual cell and test, and no step of the voltage shows the rate."""
    best = min(in_seconds, key=lambda one: one.oddness)
    in_minutes = (one for one in readings if one.units == best.units | {"time": "min"})
    return bool(np.isnan(best.seen.sag)) and any(one.oddness < best.oddness for one in in_minutes)


def _steps_as_minutes(interval: float) -> bool:
    """Whether rows come every 0.1667 or the like, which is round only as 10 s."""
    seconds = np.array([1, 2, 5, 10, 20, 40])
    return bool((np.abs(60 * interval / seconds - 1) < 0.005).any())


def _in_amperes(one: Reading) -> bool:
    """A logger that writes millivolts is as likely to write milliamperes, and a half cell takes no more."""
    is_small = one.seen.peak_current <= _EVERYDAY_A / (1000 if one.seen.voltage < _HALF_CELL_V else 1)
    return one.units.get("current") == "A" and is_small and one.scales["voltage"] == 1
