"""What the controller asks of one channel's instruments. Charge current is positive."""

from math import nan
from typing import NamedTuple, Protocol

from rig.protection import Backstops, Drive


class Reading(NamedTuple):
    """The sensors' average over one second, calibrated. NaN where nothing was measured."""

    clock_s: float  # the second's end; never runs backwards, and jumps over seconds that were lost
    voltage_v: float
    current_a: float
    temperature_c: float
    ambient_c: float = nan


class Readback(NamedTuple):
    """What the source or load in use says of itself. NaN where it cannot measure, or while both are off."""

    voltage_v: float = nan
    current_a: float = nan
    mismatch: str = ""  # in words, how an output or setting differs from what was applied


class Bench(Protocol):
    """One channel's sensors, source, load and switch. Calls are bounded in time, and from one thread."""

    has_temperature: bool
    max_lead_drop_v: float  # how far above the cell's target the source may be set
    fixed_charger: bool  # the source ignores set-points
    reads_from_instruments: bool  # it has no sensors of its own, so a reading is of one instant

    def connect(self, backstops: Backstops) -> dict[str, str]:
        """Open or reopen, check identities, switch outputs off, arm backstops. Returns identities by role.

        Raises InstrumentError where trying again may help, RigError where it will not.
        """

    def read(self, wait_s: float) -> list[Reading]:
        """Each second ended since the last call, waiting up to `wait_s` for one. Raises InstrumentError."""

    def readback(self) -> Readback:
        """Ask the instruments what they are doing; called once a second. Raises InstrumentError."""

    def apply(self, drive: Drive, time_limit_s: float) -> None:
        """Set the outputs, never source and load together. Raises InstrumentError.

        Within one mode only changed set-points are sent, and an output found off stays off. An instrument's
        own timer is armed to outlast `time_limit_s`.
        """

    def switch_off(self) -> list[str]:
        """Switch everything off, retrying, and confirm it. Never raises; returns what is still not safe."""

    def close(self) -> None: ...


class Output(Protocol):
    """A source or a load. `until` is the `time.monotonic()` by which a call must have ended."""

    name: str
    terminal: str  # a source and a load with one terminal are one source-measure unit

    def connect(self, backstops: Backstops, until: float) -> str:
        """Arm the backstops of an output that is off. Returns its identity."""

    def prepare(self, drive: Drive, time_limit_s: float, until: float) -> None:
        """Program an output that is off, from scratch."""

    def switch_on(self, until: float) -> None: ...

    def adjust(self, drive: Drive, time_limit_s: float, until: float) -> None:
        """Send the set-points that changed."""

    def send_off(self, until: float) -> None:
        """Send the off command ahead of all other traffic, waiting for no answer."""

    def confirm_off(self, until: float) -> bool:
        """True if it says it is off, False if it has no way to say. Raises InstrumentError if it is on."""

    def measure(self, until: float) -> tuple[float, float]:
        """Volts and amps, charge positive; NaN where it cannot measure."""

    def mismatch(self, until: float) -> str:
        """In words, how it differs from what it was told; empty if it does not."""

    def close(self) -> None: ...


class Switch(Protocol):
    """A relay between the cell and its source, its load or both."""

    name: str

    def set_closed(self, closed: bool) -> None:
        """Switch, and confirm it by reading back."""

    def is_closed(self) -> bool: ...
