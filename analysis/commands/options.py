"""The arguments and options that several commands take."""

import math
from pathlib import Path
from typing import Annotated

import typer


def _positive(value: float | None) -> float | None:
    if value is not None and not 0 < value < math.inf:
        raise typer.BadParameter("it must be a positive number of Ah")
    return value


Source = Annotated[Path, typer.Argument(help="An HDF5 file, a campaign's folder, or anything importable.")]
Sources = Annotated[list[str], typer.Argument(help="Cells: files, folders, capacity tables or named fleets.")]
Cell = Annotated[str | None, typer.Option(help="Which cell, where the source holds several.")]
EolAh = Annotated[
    float | None,
    typer.Option(
        callback=_positive, help="End-of-life capacity. By default the cell's own, or 80 % of rated."
    ),
]
RatedAh = Annotated[float | None, typer.Option(callback=_positive, help="Rated capacity, if not recorded.")]
Fleet = Annotated[
    list[str] | None,
    typer.Option(help="Other cells of this kind: a file, folder or named fleet. Repeatable."),
]
Methods = Annotated[
    list[str] | None,
    typer.Option("--method", help="NAME or NAME=MODEL_FILE, from `cellrig methods`. Repeatable."),
]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace the output if it exists.")]
