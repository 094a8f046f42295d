"""Using one channel by hand, outside a campaign: for live readings, the doctor and calibration."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from statistics import fmean

from analysis.system.progress import Progress
from rig.errors import InstrumentError, RigError
from rig.instruments.claims import claim
from rig.instruments.model import Rig
from rig.instruments.roles import OFF, Backstops, Bench, Drive, Readback, Reading
from rig.instruments.station import Station

# No protocol says what the cell can take, so current flows only within what suits lithium-ion cells at large.
MIN_V, MAX_V = 2.5, 4.25
MIN_C, MAX_C = 0.0, 50.0
CURRENT_MARGIN = 1.5
CURRENT_MARGIN_A = 0.3
WAIT_S = 0.1


class DirectChannel:
    """A connected channel. Its outputs are off except within `pulse`."""

    def __init__(self, bench: Bench, identities: dict[str, str]) -> None:
        self.identities = identities
        self._bench = bench

    def read(self, wait_s: float = WAIT_S) -> list[Reading]:
        return self._bench.read(wait_s)

    def average(self, seconds: int, on_wait: Callable[[], None] = lambda: None) -> Reading:
        """The mean of the next `seconds` readings."""
        self._bench.read(0)
        readings: list[Reading] = []
        while len(readings) < seconds:
            on_wait()
            readings += self.read()
        return Reading(*map(fmean, zip(*readings, strict=True)))

    def pulse(
        self, drive: Drive, seconds: int, on_wait: Callable[[], None] = lambda: None
    ) -> tuple[Reading, Readback]:
        """Pass a current, and return the mean of `seconds` whole seconds of it. Raises at a limit."""
        readings: list[Reading] = []
        try:
            self._bench.apply(drive, seconds + 5)
            self._bench.read(0)
            while len(readings) <= seconds:  # the first second began before the current did
                on_wait()
                for reading in self.read():
                    if problem := self.unfit(reading, drive.current_a):
                        raise RigError(f"the current was stopped: {problem}")
                    readings.append(reading)
            readback = self._bench.readback()
        finally:
            self.make_safe()
        self._bench.apply(OFF, 0)
        return Reading(*map(fmean, zip(*readings[1:], strict=True))), readback

    def unfit(self, reading: Reading, current_a: float = 0.0) -> str:
        """Why no current should flow, in words; empty if it may."""
        if not MIN_V <= reading.voltage_v <= MAX_V:
            return f"the cell reads {reading.voltage_v:.3f} V, outside {MIN_V:g} to {MAX_V:g} V"
        if self._bench.has_temperature and not MIN_C <= reading.temperature_c <= MAX_C:
            return f"the cell reads {reading.temperature_c:.1f} °C, outside {MIN_C:g} to {MAX_C:g} °C"
        if not abs(reading.current_a) <= CURRENT_MARGIN * current_a + CURRENT_MARGIN_A:
            return f"the current reads {reading.current_a:.3f} A when {current_a:g} A is set"
        return ""

    def make_safe(self) -> None:
        if problems := self._bench.switch_off():
            raise InstrumentError(f"disconnect the cell by hand. {'; '.join(problems)}")


@contextmanager
def direct_channel(rig: Rig, channel: str, holder: str, most_a: float = 0.5) -> Iterator[DirectChannel]:
    """Claim and connect a channel, with outputs off, and leave them off however the block ends."""
    with claim(rig, channel, holder), Station(rig) as station:
        bench = station.bench(channel)
        charger_v = rig.ratings(channel).charger_voltage_v or -math.inf
        backstops = Backstops(max(MAX_V + bench.max_lead_drop_v, charger_v), MIN_V, most_a, most_a)
        try:
            identities = bench.connect(backstops)
        except BaseException:
            bench.switch_off()
            raise
        manual = DirectChannel(bench, identities)
        try:
            yield manual
        finally:
            manual.make_safe()


def live_readings(rig: Rig, channel: str, stop: Callable[[], bool]) -> Iterator[Reading]:
    """A reading a second with outputs off, until `stop` returns true. Holds the channel meanwhile."""
    with direct_channel(rig, channel, "live readings") as manual:
        while not stop():
            yield from manual.read()


def ticker(progress: Progress, start: float, end: float, seconds: float, doing: str) -> Callable[[], None]:
    """A callback that reports a wait of about `seconds` as progress from `start` to `end`."""
    began = time.monotonic()

    def tick() -> None:
        if progress:
            progress(start + (end - start) * min((time.monotonic() - began) / seconds, 1.0), doing)

    return tick
