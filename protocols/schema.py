"""The tables and keys of a protocol file, and the values that are plausible for one lithium-ion cell."""

import unicodedata
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Discriminator, Field, Tag, field_validator

from protocols.model import Limits

MAX_CAPACITY_AH = 500.0

Count = Annotated[int, Field(ge=1, le=100_000)]
Positive = Annotated[float, Field(gt=0)]


class _Table(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False)


def _kind_of_item(item: Any) -> str:
    return "a loop" if isinstance(item, dict) else "a sentence"


class Loop(_Table):
    repeat: Count
    steps: "Items"


Items = Annotated[
    list[
        Annotated[
            Annotated[str, Tag("a sentence")] | Annotated[Loop, Tag("a loop")], Discriminator(_kind_of_item)
        ]
    ],
    Field(min_length=1),
]
Loop.model_rebuild()


class CellTable(_Table):
    rated_capacity_ah: float = Field(ge=0.001)
    end_of_life_ah: Positive
    capacity_voltage_v: Positive | None = None

    @field_validator("rated_capacity_ah")
    @classmethod
    def _is_not_in_mah(cls, capacity_ah: float) -> float:
        if capacity_ah > MAX_CAPACITY_AH:
            raise ValueError(f"rated_capacity_ah is in Ah, and {capacity_ah:g} is too much; is that mAh?")
        return capacity_ah


class LimitsTable(_Table):
    min_voltage_v: float = Field(ge=1.0, le=4.0)
    max_voltage_v: float = Field(ge=2.0, le=4.5)
    max_charge_current_a: Positive
    max_discharge_current_a: Positive
    max_temperature_c: float = Field(ge=-20, le=85)
    min_temperature_c: float = Field(default=Limits.min_temperature_c, ge=-40)
    max_temperature_rise_c_per_min: float = Field(default=Limits.max_temperature_rise_c_per_min, gt=0, le=60)


class CycleTable(_Table):
    steps: Items


class CheckupTable(_Table):
    every: Count
    steps: Items


class StopTable(_Table):
    cycles: Count | None = None
    at_end_of_life: bool = False


class ProtocolFile(_Table):
    format_version: Literal[1] = 1
    name: str = Field(default="", max_length=100)
    cell: CellTable
    limits: LimitsTable
    cycle: CycleTable
    checkup: CheckupTable | None = None
    stop: StopTable = StopTable()

    @field_validator("name")
    @classmethod
    def _is_one_line(cls, name: str) -> str:
        name = " ".join(name.split())
        if any(unicodedata.category(character) == "Cc" for character in name):
            raise ValueError("name must not hold control characters")
        return name
