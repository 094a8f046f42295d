"""The four learners that Khumprom and Yodo (2019) compare their network with, set as in their table 5."""

import warnings

import numpy as np
from scipy.special import expit
from sklearn import svm
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LinearRegression
from sklearn.metrics.pairwise import rbf_kernel
from sklearn.neighbors import KDTree
from sklearn.neural_network import MLPRegressor

from analysis.datasets.record import Floats
from analysis.papers.common.fitting import Arrays, Fit, Predictor, Regressor

_NEIGHBOURS = 22
_SVR_ROWS = 2000  # its cost grows with the square of the rows, and it cannot be cancelled midway


def _fit_knn(rows: Floats, target: Floats, fit: Fit) -> Arrays:
    return {"rows": rows, "target": target}


def _load_knn(arrays: Arrays) -> Predictor:
    tree, target = KDTree(arrays["rows"]), arrays["target"].reshape(len(arrays["rows"]))
    return lambda rows: target[tree.query(rows, min(_NEIGHBOURS, len(target)))[1]].mean(axis=1)


def _fit_linear(rows: Floats, target: Floats, fit: Fit) -> Arrays:
    model = LinearRegression().fit(rows, target)
    return {"weights": model.coef_, "bias": np.array(model.intercept_)}


def _load_linear(arrays: Arrays) -> Predictor:
    return lambda rows: rows @ arrays["weights"] + arrays["bias"]


def _fit_svr(rows: Floats, target: Floats, fit: Fit) -> Arrays:
    picked = np.random.default_rng(fit.seed).permutation(len(rows))[: 300 if fit.quick else _SVR_ROWS]
    model = svm.SVR(C=200, epsilon=0.1, gamma="auto").fit(rows[picked], target[picked])
    return {"rows": model.support_vectors_, "weights": model.dual_coef_[0], "bias": model.intercept_}


def _load_svr(arrays: Arrays) -> Predictor:
    if not len(arrays["rows"]):
        return lambda rows: np.zeros(len(rows)) + arrays["bias"]
    return lambda rows: rbf_kernel(rows, arrays["rows"]) @ arrays["weights"] + arrays["bias"]


def _fit_ann(rows: Floats, target: Floats, fit: Fit) -> Arrays:
    passes = 30 if fit.quick else 300
    model = MLPRegressor(
        hidden_layer_sizes=(5,), activation="logistic", solver="lbfgs", max_iter=passes, random_state=fit.seed
    )
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        model.fit(rows, target)
    (hidden, output), (hidden_bias, bias) = model.coefs_, model.intercepts_
    return {"hidden": hidden, "hidden_bias": hidden_bias, "weights": output[:, 0], "bias": bias}


def _load_ann(arrays: Arrays) -> Predictor:
    output = _load_linear(arrays)
    return lambda rows: output(expit(rows @ arrays["hidden"] + arrays["hidden_bias"]))


KNN = Regressor(_fit_knn, _load_knn)
LINEAR = Regressor(_fit_linear, _load_linear)
SVR = Regressor(_fit_svr, _load_svr)
ANN = Regressor(_fit_ann, _load_ann)
