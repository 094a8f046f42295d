"""The kinds of cell that `chemistry` may name."""

from typing import NamedTuple


class Chemistry(NamedTuple):
    title: str
    # The cut-off and the charging voltage that data sheets usually give.
    empty_v: float
    full_v: float


CHEMISTRIES = {
    "nmc": Chemistry("NMC or NCA", 2.5, 4.2),
    "lfp": Chemistry("LiFePO4", 2.0, 3.6),
    "lto": Chemistry("Titanate", 1.5, 2.7),
    "sodium": Chemistry("Sodium-ion", 1.5, 4.0),
}
