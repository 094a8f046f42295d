"""Fit one of the papers' models on a user's cells."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from analysis.datasets.record import CellRecord
from analysis.errors import DataError
from analysis.files import refuse_existing
from analysis.papers.catalog import METHODS, RECIPES, Recipe
from analysis.papers.cells import TrainingCell, read_training_cell
from analysis.papers.fitting import Fit, import_method, regressor
from analysis.papers.model_file import Header, Model, write_model
from analysis.papers.series import count_known
from analysis.progress import Progress, share

__all__ = ["train"]

MAX_CELLS = 200
_READING_SHARE = 0.3
_OUTLIER_SHARE = 0.002  # at each end of a range, so that one glitch does not widen it


def train(
    method: str,
    cells: Sequence[CellRecord | str | Path],
    out: str | Path,
    *,
    rated_capacity_ah: float | None = None,
    seed: int = 0,
    quick: bool = False,
    overwrite: bool = False,
    progress: Progress = None,
) -> Header:
    """Train `method` on cells, given as records or as anything importable, and write its model to `out`.

    `rated_capacity_ah` is for cells that hold no rating. A `quick` model is only for trying things out.
    """
    out, recipe = Path(out), _recipe(method)
    if not 1 <= len(cells) <= MAX_CELLS:
        raise DataError(f"Training takes 1 to {MAX_CELLS} cells, not {len(cells)}.")
    if rated_capacity_ah is not None and not 0 < rated_capacity_ah < math.inf:
        raise DataError(f"The rated capacity must be a positive number of Ah, not {rated_capacity_ah}.")
    if not 0 <= seed < 2**32:
        raise DataError(f"The seed must be from 0 to {2**32 - 1}, not {seed}.")
    if out.is_dir():
        raise DataError(f"{out} is a folder: name a file for the model.")
    if any(not isinstance(cell, CellRecord) and Path(cell).resolve() == out.resolve() for cell in cells):
        raise DataError(f"{out} is one of the training cells: choose another name for the model.")
    refuse_existing(out, overwrite=overwrite)
    import_method(recipe.trainer)  # a missing torch is reported before the cells are read
    if recipe.trainer == "soh.samples":
        regressor(recipe.learner)
    report = progress or (lambda fraction, doing: None)
    read = []
    for index, cell in enumerate(cells):
        start, end = (_READING_SHARE * done / len(cells) for done in (index, index + 1))
        report(start, f"Reading cell {index + 1} of {len(cells)}")
        read.append(read_training_cell(cell, rated_capacity_ah, share(progress, start, end)))
    fit = Fit(seed, quick, lambda fraction: report(fraction, f"Training {method}")).part(_READING_SHARE, 1)
    model = fit_model(method, read, fit)
    report(1, f"Saving {out.name}")
    write_model(model, out, overwrite=overwrite)
    return model.header


def fit_model(method: str, cells: Sequence[TrainingCell], fit: Fit) -> Model:
    recipe = _recipe(method)
    trainer = import_method(recipe.trainer)
    for cell in cells:
        if (count := count_known(cell.soh)) < trainer.MIN_TRAINING_CYCLES:
            raise DataError(
                f"{cell.name} has {count} full discharges, and {method} needs {trainer.MIN_TRAINING_CYCLES} "
                "from each cell."
            )
    fit.progress(0)
    inputs = trainer.training_inputs(cells)
    arrays = trainer.fit_cells(recipe.learner, cells, list(inputs), fit)
    if not all(np.isfinite(array).all() for array in arrays.values()):
        raise DataError(
            f"Training {method} did not settle on these cells. Check them, or try another --seed."
        )
    seen = inputs | {"rated_capacity_ah": [cell.rated_capacity_ah for cell in cells]}
    header = Header(
        method=method,
        cells=[cell.name for cell in cells],
        simulated=any(cell.simulated for cell in cells),
        seed=fit.seed,
        quick=fit.quick,
        inputs=list(inputs),
        ranges={
            name: np.nanquantile(v, [_OUTLIER_SHARE, 1 - _OUTLIER_SHARE]).tolist() for name, v in seen.items()
        },
    )
    return Model(header, arrays)


def _recipe(method: str) -> Recipe:
    if method in RECIPES:
        return RECIPES[method]
    if any(spec.name == method for spec in METHODS):
        raise DataError(f"{method} fits on the cell's own past and needs no training. Pick it as '{method}'.")
    raise DataError(f"{method!r} is not a method that can be trained. These are: {', '.join(RECIPES)}.")
