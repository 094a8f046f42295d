"""A checked rig: which instruments a lab has, and how each cell is wired to them."""

import re
from dataclasses import dataclass

from protocols import Ratings
from rig.errors import RigError
from rig.instruments.dialect import Dialect, Model, Rating
from rig.instruments.schema import Channel, Connection, Instrument, RigTables


@dataclass(frozen=True)
class Unit:
    """A SCPI instrument of the rig, with its dialect."""

    name: str
    spec: Instrument
    dialect: Dialect
    model_name: str

    @property
    def model(self) -> Model:
        return self.dialect.models[self.model_name]

    @property
    def label(self) -> str:
        return f"{self.name} ({self.model_name})"


@dataclass(frozen=True)
class Rig:
    name: str
    text: str  # the file as written, followed by a copy of each user dialect, so that it stands alone
    tables: RigTables
    units: dict[str, Unit]

    @property
    def simulated(self) -> bool:
        return self.tables.simulated

    @property
    def alerts(self) -> list[str]:
        """Names of the environment variables that hold apprise URLs."""
        return list(self.tables.alerts)

    @property
    def channel_names(self) -> list[str]:
        return list(self.tables.channels)

    def channel(self, name: str) -> Channel:
        if name not in self.tables.channels:
            raise RigError(f"{self.name} has no channel {name!r}; it has {', '.join(self.channel_names)}")
        return self.tables.channels[name]

    def daq_of(self, terminal: str) -> str | None:
        """The [daq] table that an NI terminal belongs to."""
        device = terminal.split("/")[0].casefold()
        for name, daq in self.tables.daq.items():
            if device in map(str.casefold, daq.modules):
                return name
            if re.fullmatch(rf"{re.escape(name.casefold())}(mod\d+)?", device):
                return name
        return None

    def rating(self, connection: Connection) -> Rating:
        return self.units[connection.instrument].model.outputs[connection.output - 1]

    def ratings(self, channel: str) -> Ratings:
        spec = self.channel(channel)
        load = self.rating(spec.load)
        charge_a, volts = 0.0, load.voltage_v
        if spec.supply:
            charge_a, volts = self.rating(spec.supply).current_a, self.rating(spec.supply).voltage_v
        elif spec.analog_supply:
            charge_a, volts = spec.analog_supply.max_current_a, spec.analog_supply.max_voltage_v
        elif spec.charger:
            charge_a = spec.charger.current_a
        if spec.voltage:
            volts = min(volts, spec.voltage.full_scale_v * spec.voltage.divider)
        measurable_a = spec.current.max_current_a if spec.current else float("inf")
        return Ratings(
            max_charge_current_a=min(charge_a, measurable_a),
            max_discharge_current_a=min(load.current_a, measurable_a),
            max_voltage_v=min(volts, load.voltage_v),
            max_discharge_power_w=load.power_w or load.voltage_v * load.current_a,
            has_temperature=spec.temperature is not None,
            charger_current_a=spec.charger.current_a if spec.charger else None,
            charger_voltage_v=spec.charger.voltage_v if spec.charger else None,
        )

    def calibration(self, channel: str) -> dict[str, dict[str, float | str]]:
        """Gain, offset and date by quantity; empty where the channel was never calibrated."""
        return {name: entry.model_dump() for name, entry in self.channel(channel).calibration.items()}
