"""How a real bench departs from an ideal one, in the sizes that data sheets allow."""

from dataclasses import dataclass, field
from math import inf, pi, sin
from random import Random
from typing import Literal

Wiring = Literal["two-wire", "four-wire", "analog supply", "instruments only"]


@dataclass
class Meter:
    """A sensor, or an instrument's own meter. Errors are in the unit that it reads."""

    gain: float = 1.0
    offset: float = 0.0
    drift_per_s: float = 0.0
    noise: float = 0.0
    ripple: float = 0.0  # what is left of the mains, as a slow beat
    resolution: float = 0.0
    spike: float = 0.0
    spikes_per_s: float = 0.0
    stuck_at: float | None = None

    def read(
        self, true: float, time_s: float, random: Random, bounds: tuple[float, float] = (-inf, inf)
    ) -> float:
        """A spike stays within `bounds`, since one beyond a limit is meant to trip."""
        value = (
            true * self.gain + self.offset + self.drift_per_s * time_s
            if self.stuck_at is None
            else self.stuck_at
        )
        value += random.gauss(0.0, self.noise) + self.ripple * sin(0.37 * pi * time_s)
        if random.random() < self.spikes_per_s:
            spiked = value + random.uniform(-self.spike, self.spike)
            value = spiked if bounds[0] < spiked < bounds[1] else value
        # Rounded again, since an instrument's "2.80" is read as exactly 2.8.
        return round(round(value / self.resolution) * self.resolution, 6) if self.resolution else value


@dataclass
class Setting:
    """What a set-point really gives."""

    gain: float = 1.0
    offset: float = 0.0
    resolution: float = 0.0

    def gives(self, asked: float) -> float:
        kept = round(asked / self.resolution) * self.resolution if self.resolution else asked
        return max(0.0, kept * self.gain + self.offset)


@dataclass
class Instrument:
    voltmeter: Meter = field(default_factory=Meter)
    ammeter: Meter = field(default_factory=Meter)
    voltage: Setting = field(default_factory=Setting)
    current: Setting = field(default_factory=Setting)
    lead_ohm: float = 0.0
    command_s: float = 0.0  # each command and each query
    late_s: float = 0.0  # from a command until it acts
    stale_s: float = 0.0  # the age of what its meters answer


@dataclass
class Imperfections:
    wiring: Wiring = "two-wire"
    voltage: Meter = field(default_factory=Meter)
    current: Meter = field(default_factory=Meter)
    temperature: Meter = field(default_factory=Meter)
    source: Instrument = field(default_factory=Instrument)
    load: Instrument = field(default_factory=Instrument)
    contact_ohm: float = 0.0  # the holder's; it takes a new value up to this whenever the contact has opened
    opens_per_s: float = 0.0
    longest_open_s: float = 3.0


def draw_imperfections(random: Random, current_a: float, least_current_a: float) -> Imperfections:
    """A bench that suits a test whose highest and lowest currents are these."""
    between, choice = random.uniform, random.choice
    spikes_per_s = choice((0.0, 0.002, 0.01))

    def either(size: float) -> float:
        return between(-size, size)

    def instrument() -> Instrument:
        step = choice((0.001, 0.001, 0.01))
        step_a, error_a = (step, 0.01) if least_current_a >= 0.2 else (0.001, 0.002)
        return Instrument(
            voltmeter=Meter(
                1 + either(0.001),
                either(0.01),
                either(3e-7),
                between(0, 0.001),
                between(0, 0.002),
                step,
                0.1,
                spikes_per_s,
            ),
            ammeter=Meter(
                1 + either(0.005),
                either(error_a),
                0.0,
                between(0, error_a / 5),
                0.0,
                step_a,
                0.1,
                spikes_per_s,
            ),
            voltage=Setting(1 + either(0.0005), either(0.01), step),
            current=Setting(1 + either(0.005), either(error_a), step_a),
            lead_ohm=min(between(0.005, 0.15), 0.22 / current_a),
            command_s=choice((0.005, 0.02, 0.05, 0.1)),
            late_s=choice((0.0, 0.0, 0.1, 0.3)),
            stale_s=choice((0.0, 0.1, 0.4, 1.0)),
        )

    return Imperfections(
        wiring=choice(("two-wire", "two-wire", "two-wire", "four-wire", "analog supply", "instruments only")),
        voltage=Meter(
            1 + either(0.003),
            either(0.003),
            either(3e-7),
            between(0.0001, 0.001),
            between(0, 0.0005),
            0.0,
            0.2,
            spikes_per_s,
        ),
        current=Meter(
            gain=1 + either(0.01),
            offset=either(min(0.035, 0.04 * current_a)),
            drift_per_s=either(1e-7 * current_a),
            noise=between(0, 0.0005 * current_a),
            ripple=between(0, 0.0003 * current_a),
            spike=0.1 * current_a,
            spikes_per_s=spikes_per_s,
        ),
        temperature=Meter(1.0, either(1.5), either(1e-4), between(0.01, 0.15), 0.05, 0.0, 5.0, spikes_per_s),
        source=instrument(),
        load=instrument(),
        contact_ohm=min(between(0, 0.03), 0.04 / current_a),
        opens_per_s=choice((0.0, 0.0, 0.001, 0.004)),
    )
