"""The papers' methods by name. A method's module is imported only when it is picked."""

from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

from analysis.errors import DataError
from analysis.interfaces import MethodKind, MethodSpec


def _own_past(name: str, kind: MethodKind, target: str, description: str, **options: str) -> MethodSpec:
    return MethodSpec(name, kind, "1", description, partial(_load_function, name, target, options))


def _trained(name: str, kind: MethodKind, description: str) -> MethodSpec:
    return MethodSpec(name, kind, "1", description, partial(_load_model, name), needs_model=True)


def _load_function(name: str, target: str, options: dict[str, str], model_file: Path | None) -> Any:
    if model_file is not None:
        raise DataError(f"{name} fits on the cell's own past and takes no model file. Pick it as '{name}'.")
    module, function = target.split(":")
    return partial(getattr(import_module(f"analysis.{module}"), function), **options)


def _load_model(name: str, model_file: Path | None) -> Any:
    if model_file is None:
        raise DataError(
            f"{name} needs a trained model. Make one with `cellrig train {name} CELL... --out FILE`, "
            f"then pick it as '{name}=FILE'."
        )
    return import_module("analysis.papers.trained").load_method(name, model_file)


METHODS: tuple[MethodSpec, ...] = ()
