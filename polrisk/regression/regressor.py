"""A user's regressor, with scikit-learn's `fit` and `predict`, as the fit of the mean."""

from __future__ import annotations

import copy
import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from polrisk.errors import PolriskError
from polrisk.util.arrays import Bools, Floats

FOLDS = 3

OVERFIT = 1.05
"""A regressor whose error on paths left out is this many times its own has learnt their noise."""

Predict = Callable[[Floats], Floats]


def check_regressor(regressor: Any) -> None:
    if isinstance(regressor, type):
        raise PolriskError(f"{regressor.__name__} is a class. Call it: {regressor.__name__}(...).")
    methods = (getattr(regressor, name, None) for name in ("fit", "predict"))
    if regressor is not None and not all(map(callable, methods)):
        raise PolriskError(f"regressor needs the methods fit and predict, and got {regressor!r}.")


def fit_regressor(regressor: Any, x: Floats, y: Floats, weight: Floats) -> tuple[Predict, Floats]:
    """A function of variables × states, and its values on the paths.

    Where the regressor learns the noise, as a forest does, its residuals would understate the
    risk. Each path then gets its value from a fit that has not seen it.
    """

    def trained(rows: Bools | slice) -> Predict:
        return _trained(regressor, x[:, rows], y[rows], weight[rows])

    fold = np.random.default_rng(0).permutation(len(y)) % FOLDS
    predict, first = trained(slice(None)), trained(fold != 0)
    fitted, unseen, left_out = predict(x), first(x[:, fold == 0]), fold == 0
    errors = [weight[left_out] @ (y[left_out] - at) ** 2 for at in (unseen, fitted[left_out])]
    if errors[0] > OVERFIT * errors[1]:
        models = [first, *(trained(fold != part) for part in range(1, FOLDS))]
        for part, model in enumerate(models):
            fitted[fold == part] = model(x[:, fold == part])
        predict = lambda x: np.mean([model(x) for model in models], axis=0)  # noqa: E731
    shift = weight @ (y - fitted) / weight.sum()
    return lambda x: predict(x) + shift, fitted + shift


def _trained(regressor: Any, x: Floats, y: Floats, weight: Floats) -> Predict:
    model, name = copy.deepcopy(regressor), type(regressor).__name__
    if weight.min() == weight.max():
        model.fit(x.T.copy(), y.copy())
    elif "sample_weight" in inspect.signature(model.fit).parameters:
        model.fit(x.T.copy(), y.copy(), sample_weight=weight / weight.mean())
    else:
        raise PolriskError(f"The paths have weights, and {name}.fit takes no sample_weight.")

    def predict(x: Floats) -> Floats:
        found = np.array(model.predict(x.T.copy()), dtype=np.float64).ravel()
        if found.shape != (x.shape[1],) or not np.isfinite(found).all():
            raise PolriskError(f"{name}.predict must give one finite number for each row.")
        return found

    return predict
