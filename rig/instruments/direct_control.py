"""Using one channel by hand, outside a campaign: for live readings, the doctor and calibration."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from statistics import fmean

from analysis.system.progress import Progress
from protocols.chemistries import CHEMISTRIES
from protocols.model import Limits
from protocols.tomlfile import suggestion
from rig.errors import InstrumentError, RigError
from rig.instruments.claims import InUseError, claim, claim_instrument
from rig.instruments.model import Rig
from rig.instruments.roles import Reading
from rig.instruments.station import Station
from rig.protection import OFF, Backstops, Drive

# Where nothing says what the cell is, current flows only within what suits 4.2 V lithium-ion cells at large.
USUAL_LIMITS = Limits(2.5, 4.25, math.inf, math.inf, max_temperature_c=50.0)
ABOVE_FULL_V = 0.05
CURRENT_MARGIN = 1.5
CURRENT_MARGIN_A = 0.3
WAIT_S = 0.1
SETTLING_S = 0.3
TIME_LIMIT_S = 120.0

Tick = Callable[[], None]


def limits_of(chemistry: str | None) -> Limits:
    if chemistry is None:
        return USUAL_LIMITS
    if (known := CHEMISTRIES.get(chemistry.lower())) is None:
        raise RigError(f"unknown chemistry {chemistry!r}; {suggestion(chemistry, CHEMISTRIES)}")
    top_v = round(known.full_v + ABOVE_FULL_V, 3)
    return replace(USUAL_LIMITS, min_voltage_v=known.empty_v, max_voltage_v=top_v)


class DirectChannel:
    """A channel whose outputs are off except within `passing`. `on_wait` is called while it waits."""

    def __init__(self, station: Station, name: str, limits: Limits, most_a: float) -> None:
        self.station, self.name, self.limits = station, name, limits
        self.spec, self.bench = station.rig.channel(name), station.bench(name)
        self.identities: dict[str, str] = {}
        self.without_supply = ""  # why its supply is left out, if it is
        self.on_wait: Tick = lambda: None
        self._drive = OFF
        charger_v = self.spec.charger.voltage_v if self.spec.charger else 0.0
        top_v = max(limits.max_voltage_v + self.bench.max_lead_drop_v, charger_v)
        self._backstops = Backstops(top_v, limits.min_voltage_v, most_a, most_a)

    def connect(self) -> None:
        self.identities = self.bench.connect(self._backstops)

    def read(self, wait_s: float = WAIT_S) -> list[Reading]:
        """While current flows, raises at a limit."""
        self.on_wait()
        readings = self.bench.read(wait_s)
        for reading in readings if self._drive.mode != "off" else ():
            if problem := self.unfit(reading, self._drive.current_a):
                raise RigError(f"the current was stopped: {problem}")
        return readings

    def average(self, seconds: int, *, after_change: bool = False) -> Reading:
        """The mean of the next `seconds` readings. After a change, the second under way is left out."""
        settled_at = time.monotonic() + SETTLING_S * after_change
        while time.monotonic() < settled_at:
            self.read()
        self.read(0)
        readings: list[Reading] = []
        while len(readings) < seconds + after_change:
            readings += self.read()
        return Reading(*map(fmean, zip(*readings[after_change:], strict=True)))

    @contextmanager
    def passing(self, drive: Drive) -> Iterator[None]:
        try:
            self.adjust(drive)
            yield
        finally:
            self._drive = OFF
            self.make_safe()
        self.bench.apply(OFF, 0)
        self.bench.read(0)

    def adjust(self, drive: Drive) -> None:
        """Only within `passing`."""
        self._drive = drive
        self.bench.apply(drive, TIME_LIMIT_S)

    def unfit(self, reading: Reading, current_a: float = 0.0) -> str:
        """Why no current should flow, in words; empty if it may."""
        limits = self.limits
        if not limits.min_voltage_v <= reading.voltage_v <= limits.max_voltage_v:
            return f"the cell reads {reading.voltage_v:.3f} V, outside {self.window_v}"
        in_range = limits.min_temperature_c <= reading.temperature_c <= limits.max_temperature_c
        if self.bench.has_temperature and not in_range:
            return f"the cell reads {reading.temperature_c:.1f} °C, outside {self.window_c}"
        if not abs(reading.current_a) <= CURRENT_MARGIN * current_a + CURRENT_MARGIN_A:
            return f"the current reads {reading.current_a:.3f} A when {current_a:g} A is set"
        return ""

    @property
    def window_v(self) -> str:
        return f"{self.limits.min_voltage_v:g} to {self.limits.max_voltage_v:g} V"

    @property
    def window_c(self) -> str:
        return f"{self.limits.min_temperature_c:g} to {self.limits.max_temperature_c:g} °C"

    def make_safe(self) -> None:
        if problems := self.bench.switch_off():
            raise InstrumentError(f"disconnect the cell by hand. {'; '.join(problems)}")


@contextmanager
def direct_channel(
    rig: Rig, channel: str, holder: str, most_a: float = 0.5, limits: Limits = USUAL_LIMITS
) -> Iterator[DirectChannel]:
    """Claim and connect a channel, with outputs off, and leave them off however the block ends.

    Beside running channels it borrows their chassis's readings, and leaves out a supply that they hold.
    """
    if taken := _supply_is_taken(rig, channel, holder):
        rig = rig.without_supply(channel)
    with claim(rig, channel, holder, guest=True) as borrowed, Station(rig, borrowed) as station:
        manual = DirectChannel(station, channel, limits, most_a)
        manual.without_supply = taken
        try:
            manual.connect()
        except BaseException:
            manual.bench.switch_off()
            raise
        try:
            yield manual
        finally:
            manual.make_safe()


def _supply_is_taken(rig: Rig, channel: str, holder: str) -> str:
    """In words, who holds a supply that cannot serve two programs at once."""
    spec = rig.channel(channel)
    if spec.supply and spec.supply.instrument != spec.load.instrument:
        unit = rig.units[spec.supply.instrument]
        try:
            if unit.dialect.selects or not unit.is_on_lan:
                with claim_instrument(unit, holder):
                    pass
        except InUseError as error:
            return str(error)
    return ""


def live_readings(rig: Rig, channel: str, stop: Callable[[], bool]) -> Iterator[Reading]:
    """A reading a second with outputs off, until `stop` returns true. Holds the channel meanwhile."""
    with direct_channel(rig, channel, "live readings") as manual:
        while not stop():
            yield from manual.read()


def ticker(progress: Progress, start: float, end: float, seconds: float, doing: str) -> Tick:
    """A callback that reports a wait of about `seconds` as progress from `start` to `end`."""
    began = time.monotonic()

    def tick() -> None:
        if progress:
            progress(start + (end - start) * min((time.monotonic() - began) / seconds, 1.0), doing)

    return tick
