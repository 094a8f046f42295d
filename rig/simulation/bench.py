"""An ideal source and load on a simulated cell, on a clock of their own."""

import random
import time
from math import inf
from statistics import NormalDist
from typing import Any

from rig.instruments.roles import Readback, Reading
from rig.protection import OFF, Backstops, Drive
from rig.simulation.cell import Cell

VOLTAGE_NOISE_V = 0.0005
CURRENT_NOISE_A = 0.0003
TEMPERATURE_NOISE_C = 0.03
_NOTHING = Readback()
# Picking from these costs a third of drawing a normal number.
_NOISE_BITS = 10
_NORMAL = [NormalDist().inv_cdf((index + 0.5) / 2**_NOISE_BITS) for index in range(2**_NOISE_BITS)]


class SimulatedBench:
    """A `Bench` that gives `speed` seconds a second while `hurry` is set, and one otherwise."""

    has_temperature = True
    max_lead_drop_v = 0.0
    fixed_charger = False
    reads_from_instruments = False

    def __init__(
        self,
        capacity_ah: float,
        *,
        seed: int = 0,
        speed: float = inf,
        state: dict[str, Any] | None = None,
        cell: Cell | None = None,
    ) -> None:
        self.cell = cell or Cell(capacity_ah, seed=seed)
        self.speed = speed
        self.hurry = True
        self.drive = OFF
        self._clock_s = 0.0
        self._due_s = 0.0
        self._readback = _NOTHING
        if state:
            self.cell.restore(state["cell"])
            self._clock_s = state["clock_s"]
        self._bits = random.Random(f"{seed} {self._clock_s}").getrandbits

    def state(self) -> dict[str, Any]:
        return {"cell": self.cell.state(), "clock_s": self._clock_s}

    def connect(self, backstops: Backstops) -> dict[str, str]:
        self.drive = OFF
        return {"bench": "Cellrig simulator"}

    def read(self, wait_s: float) -> list[Reading]:
        speed = self.speed if self.hurry else 1.0
        if speed != inf and not self._second_is_over(speed, wait_s):
            return []
        cell, bits = self.cell, self._bits
        current_a = self._current_a()
        cell.step(current_a, 1.0)
        voltage_v = self._voltage_v(current_a)
        self._readback = Readback(voltage_v, current_a) if current_a else _NOTHING
        self._clock_s += 1.0
        return [
            Reading(
                self._clock_s,
                voltage_v + VOLTAGE_NOISE_V * _NORMAL[bits(_NOISE_BITS)],
                current_a + CURRENT_NOISE_A * _NORMAL[bits(_NOISE_BITS)],
                cell.temperature_c + TEMPERATURE_NOISE_C * _NORMAL[bits(_NOISE_BITS)],
                cell.ambient_c,
            )
        ]

    def readback(self) -> Readback:
        return self._readback

    def apply(self, drive: Drive, time_limit_s: float) -> None:
        self.drive = drive

    def switch_off(self) -> list[str]:
        self.drive = OFF
        return []

    def close(self) -> None:
        self.drive = OFF

    def _current_a(self) -> float:
        mode, current_a, voltage_v = self.drive
        if mode == "charge":
            return max(0.0, min(current_a, self.cell.current_for(voltage_v)))
        return -current_a if mode == "discharge" else 0.0

    def _voltage_v(self, current_a: float) -> float:
        voltage_v = self.cell.voltage_v(current_a)
        # A real source gives way within the second, as soon as the cell reaches its set-point.
        return min(voltage_v, self.drive.voltage_v) if current_a > 0 else voltage_v

    def _second_is_over(self, speed: float, wait_s: float) -> bool:
        now_s = time.monotonic()
        self._due_s = max(self._due_s, now_s - 0.5)  # no burst after a stall
        if (early_s := self._due_s - now_s) > 0.005:  # shorter sleeps cost more than they wait
            time.sleep(min(early_s, wait_s))
            if early_s > wait_s:
                return False
        self._due_s += 1 / speed
        return True
