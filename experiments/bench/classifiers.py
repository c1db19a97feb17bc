"""The logistic loss on labelled tables: `fit` against liblinear, and one pass against `SGDClassifier`."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from sklearn.linear_model import LogisticRegression, SGDClassifier

import oadm

from .tables import Table
from .timing import SHARES, Line, Matrix, Row, against, compared, race

_GAP = 1e-4  # the classifier's default
_NEWTON_WIDTH = 1024  # past it, the stream is OADM's


def liblinear(
    X: Matrix, y: np.ndarray, alpha: float, tol: float, intercept: bool, scaling: float = 1.0
) -> Line:
    """It penalises the intercept by alpha/scaling."""
    options = {"fit_intercept": intercept, "intercept_scaling": scaling, "max_iter": 1000, "random_state": 0}
    model = LogisticRegression(C=1 / (alpha * len(y)), l1_ratio=1, solver="liblinear", tol=tol, **options)
    return _line(model.fit(X, y))


def logistic_fits(tables: list[Table]) -> Iterator[Row]:
    for table in tables:
        for intercept in (True, False):
            yield from (_fit(table, q, intercept) for q in SHARES)


def _fit(table: Table, q: float, intercept: bool) -> Row:
    (_, X, y), alpha = table, q * _largest_alpha(table, intercept)
    model = oadm.GeneralizedLassoClassifier(alpha, fit_intercept=intercept)
    optimum = _optimum(table, alpha, intercept)
    peers = {
        f"liblinear{f', intercept_scaling = {scaling}' * intercept}": partial(
            liblinear, X, y, alpha, intercept=intercept, scaling=scaling
        )
        for scaling in ((1, 10, 100) if intercept else (1,))
    }

    def reaches(line: Line) -> bool:
        return _objective(table, alpha, line) <= optimum * (1 + _GAP)

    peer, ours, theirs = against(partial(model.fit, X, y), peers, reaches)
    is_right = model.dual_gap_ <= _GAP and reaches(_line(model))
    heading = "Logistic fit" if intercept else "The same, with no intercept"
    row = compared(
        f"logistic fit{', no intercept' * (not intercept)}, {table.name}, q = {q}",
        peer,
        ours,
        theirs,
        1 / 3,
        is_right,
    )
    return row | {"heading": heading, "table": table.title, "q": q}


def logistic_pass(tables: list[Table]) -> Iterator[Row]:
    for table in tables:
        if table.X.shape[0] > 2048:  # fewer rows are solved exactly
            yield from (_pass(table, q) for q in SHARES)


def _pass(table: Table, q: float) -> Row:
    (_, X, y), alpha = table, q * _largest_alpha(table, True)
    works = {
        "ours": lambda: _line(oadm.GeneralizedLassoClassifier(alpha).partial_fit(X, y)),
        "SGDClassifier": lambda: _line(
            SGDClassifier("log_loss", penalty="l1", alpha=alpha, shuffle=False).partial_fit(X, y, [-1, 1])
        ),
    }
    (seconds, lines), optimum = race(works, budget=1), _optimum(table, alpha, True)
    gap, peer_gap = (_objective(table, alpha, line) / optimum - 1 for line in lines.values())
    target = 1 / 8 if X.shape[1] <= _NEWTON_WIDTH else 1 / 3
    row = compared(
        f"logistic pass, {table.name}, q = {q}",
        "SGDClassifier",
        seconds["ours"],
        seconds["SGDClassifier"],
        target,
        gap > -1e-6,
    )
    return row | {
        "heading": "One logistic pass",
        "table": table.title,
        "q": q,
        "gap": gap,
        "peer_gap": peer_gap,
    }


def _line(model: oadm.GeneralizedLassoClassifier | LogisticRegression | SGDClassifier) -> Line:
    return model.coef_[0], float(np.ravel(model.intercept_)[0])


def _largest_alpha(table: Table, intercept: bool) -> float:
    return float(np.abs((table.y - intercept * table.y.mean()) @ table.X).max() / len(table.y) / 2)


def _optimum(table: Table, alpha: float, intercept: bool) -> float:
    model = oadm.GeneralizedLassoClassifier(alpha, fit_intercept=intercept, tol=1e-7).fit(table.X, table.y)
    return _objective(table, alpha, _line(model))


def _objective(table: Table, alpha: float, line: Line) -> float:
    w, intercept = line
    return float(np.logaddexp(0, -table.y * (table.X @ w + intercept)).mean() + alpha * np.abs(w).sum())
