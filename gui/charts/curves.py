"""Discharge curves and dQ/dV for a spread of cycles, coloured from the first to the newest."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyqtgraph as pg

from analysis.datasets import Operation
from analysis.datasets.hdf5.file import read_operations
from analysis.datasets.record import Floats
from analysis.indicators.electrical import dqdv, flow_of
from gui.charts.series import Series

MOST_CURVES = 32
POINTS = 250
_SHADES = (0.3, 0.85)  # the part of viridis that shows on light and on dark


class Curve(NamedTuple):
    cycle: int
    discharge: tuple[Floats, Floats]  # charge passed, and voltage
    dqdv: tuple[Floats, Floats]


class Curves:
    """Keeps evenly spaced cycles of a file that may be growing, and the newest."""

    def __init__(self, file: Path) -> None:
        self.file, self.cycles = file, 0
        self.kept: list[Curve] = []
        self._operations, self._stride = 0, 1

    def refresh(self) -> None:
        kept, newest = self.kept, None
        for operation in read_operations(self.file, self._operations) if self.file.exists() else ():
            if operation.attrs.get("provisional"):
                break
            self._operations += 1
            if operation.type == "discharge":
                self.cycles, newest = self.cycles + 1, operation
                if self.cycles > MOST_CURVES * self._stride:
                    self._stride *= 2
                kept = [curve for curve in kept if (curve.cycle - 1) % self._stride == 0]
                if (self.cycles - 1) % self._stride == 0:
                    kept, newest = [*kept, _curve(self.cycles, operation)], None
        self.kept = [*kept, _curve(self.cycles, newest)] if newest else kept

    def series(self, which: str, up_to: int) -> list[Series]:
        """`which` is a field of Curve."""
        curves = [curve for curve in self.kept if curve.cycle <= up_to and len(getattr(curve, which)[0])]
        named = {curves[round(share * (len(curves) - 1))].cycle for share in (0, 1 / 3, 2 / 3, 1) if curves}
        shades = pg.colormap.get("viridis")
        return [
            Series(
                f"Cycle {curve.cycle}",
                x=getattr(curve, which)[0],
                y=getattr(curve, which)[1],
                colour=shades.mapToQColor(np.interp(curve.cycle, (1, max(self.cycles, 2)), _SHADES)).name(),
                in_legend=curve.cycle in named,
            )
            for curve in curves
        ]


def _curve(cycle: int, discharge: Operation) -> Curve:
    passed_ah = voltage_v = np.empty(0)
    if flow := flow_of(discharge):
        reached_v, passed_ah = flow.sweep(-1)
        chosen = np.unique(np.linspace(0, len(passed_ah) - 1, POINTS).astype(int))
        passed_ah, voltage_v = passed_ah[chosen], -reached_v[chosen]
    return Curve(cycle, (passed_ah, voltage_v), dqdv(discharge))
