"""The papers' methods by name. A method's module is imported only when it is picked."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from analysis.interfaces import MethodKind, MethodSpec
from analysis.papers.common.fitting import import_method
from analysis.system.errors import DataError

LEARNERS = {
    "knn": "22 nearest neighbours",
    "linear": "Linear regression",
    "svr": "Support vector regression",
    "ann": "A one-layer network",
    "dnn": "The 8-8-8 network",
}


@dataclass(frozen=True)
class Recipe:
    """How a method is trained and loaded. Methods with the same learner share a model file."""

    learner: str
    trainer: str  # the module with MIN_TRAINING_CYCLES, training_inputs and fit_cells
    loader: str  # the module with load


RECIPES = {
    **{
        f"{learner}-soh": Recipe(learner, "dnn_2019.samples", "dnn_2019.samples")
        for learner in (*LEARNERS, "lstm")
    },
    "progressive-soh": Recipe("progressive", "progressive_lstm_2019.soh", "progressive_lstm_2019.soh"),
    "progressive-rul": Recipe("progressive", "progressive_lstm_2019.soh", "progressive_lstm_2019.rul"),
}


def _own_past(name: str, kind: MethodKind, description: str, module: str, *arguments: str) -> MethodSpec:
    return MethodSpec(name, kind, "1", description, partial(_load_plain, module, arguments))


def _trained(name: str, kind: MethodKind, description: str) -> MethodSpec:
    return MethodSpec(name, kind, "1", description, partial(_load_trained, name), needs_model=True)


def _load_plain(module: str, arguments: tuple[str, ...], _model_file: Path | None) -> Any:
    return import_method(module).method(*arguments)


def _load_trained(name: str, model_file: Path | None) -> Any:
    from analysis.papers.common.model_file import read_model

    assert model_file, "pick_method asks for one"
    model, recipe = read_model(model_file), RECIPES[name]
    made_for = RECIPES.get(model.header.method)
    if made_for is None or made_for.learner != recipe.learner:
        raise DataError(f"{model_file} holds a model for {model.header.method!r}, not for {name}.")
    try:
        return import_method(recipe.loader).load(recipe.learner, model)
    except DataError:
        raise
    except (LookupError, RuntimeError, TypeError, ValueError):
        raise DataError(f"{model_file} is damaged: its arrays do not make a {name} model.") from None


_ENTROPY = "permutation_entropy"
METHODS: tuple[MethodSpec, ...] = (
    _own_past(
        "vmd-arima-gm", "rul", "VMD-ARIMA-GM(1,1) on capacity", "vmd_arima_gm_2018.vmd_arima_gm", "capacity"
    ),
    _own_past(
        "vmd-arima-gm-pe",
        "rul",
        "VMD-ARIMA-GM(1,1) on permutation entropy",
        "vmd_arima_gm_2018.vmd_arima_gm",
        _ENTROPY,
    ),
    _own_past("emd-arima", "rul", "EMD-ARIMA on capacity", "vmd_arima_gm_2018.emd_arima", "capacity"),
    _own_past(
        "emd-arima-pe", "rul", "EMD-ARIMA on permutation entropy", "vmd_arima_gm_2018.emd_arima", _ENTROPY
    ),
    _own_past(
        "entropy-arima",
        "next_capacity",
        "ARIMA(p,1,0) on entropy and capacity",
        "entropy_learners_2022.entropy_arima",
    ),
    _own_past(
        "entropy-lstm",
        "next_capacity",
        "An LSTM on entropy and capacity",
        "entropy_learners_2022.entropy_lstm",
    ),
    _own_past(
        "entropy-q-learning",
        "next_capacity",
        "Q-learning on entropy",
        "entropy_learners_2022.entropy_q_learning",
    ),
    _trained("progressive-soh", "soh", "The progressive LSTM's first column, on entropy indices"),
    _trained("progressive-rul", "rul", "The progressive LSTM and its recursive RUL network"),
    *(_trained(f"{name}-soh", "soh", f"{what} on discharge samples") for name, what in LEARNERS.items()),
    _trained("lstm-soh", "soh", "Four LSTM layers of 200 on discharge samples"),
    *(
        _own_past(f"{name}-rul", "rul", f"{what} on past capacity, fed back", "dnn_2019.recursive", name)
        for name, what in LEARNERS.items()
    ),
)
