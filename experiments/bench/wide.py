"""The lasso on tables with more columns than rows: one fit, and a cross-validated path."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from sklearn.linear_model import Lasso, LassoCV

import oadm

from .tables import Table
from .timing import SHARES, Line, Row, against, compared, largest_alpha, objective, planted

_GAP = 1e-6
_ALPHAS = np.geomspace(1, 0.01, 30)  # of the largest


def wide_fits(tables: list[Table]) -> Iterator[Row]:
    wide = [*(table for table in tables if table.is_wide), Table("normal rows", *planted(500, 10_000))]
    for table in wide:
        yield from (_fit(table, q) for q in SHARES)
    yield from map(_search, wide)


def _fit(table: Table, q: float) -> Row:
    import celer

    (_, X, y), alpha = table, q * largest_alpha(table.X, table.y)
    model = oadm.GeneralizedLasso(alpha).fit(X, y)
    peers = {
        "scikit-learn": partial(_line, partial(Lasso, alpha, max_iter=100_000), table),
        "celer": partial(_line, partial(celer.Lasso, alpha), table),
    }
    times = against(partial(model.fit, X, y), peers, partial(_reaches, table, model, alpha))
    row = compared(f"lasso fit, {table.name}, q = {q}", *times, 2 / 3, model.dual_gap_ <= _GAP)
    return row | {"heading": "Lasso fit", "table": table.title, "q": q}


def _search(table: Table) -> Row:
    """Of the peer's models only the chosen one has to reach the gap, and not those of its folds."""
    (_, X, y), alphas = table, _ALPHAS * largest_alpha(table.X, table.y)
    model = oadm.GeneralizedLassoCV(alphas=alphas).fit(X, y)
    peers = {"LassoCV": partial(_line, partial(LassoCV, alphas=alphas, max_iter=100_000), table)}
    times = against(partial(model.fit, X, y), peers, partial(_reaches, table, model, model.alpha_))
    return compared(f"cross-validated lasso, {table.title}", *times, 1, model.dual_gap_ <= _GAP)


def _line(make: Callable[..., Lasso], table: Table, tol: float) -> Line:
    model = make(tol=tol).fit(table.X, table.y)
    return model.coef_, model.intercept_


def _reaches(
    table: Table, model: oadm.GeneralizedLasso | oadm.GeneralizedLassoCV, alpha: float, line: Line
) -> bool:
    ours, theirs = (
        objective(table.X, table.y, w, alpha, None, float(intercept))
        for w, intercept in ((model.coef_, model.intercept_), line)
    )
    if theirs < ours * (1 - _GAP):
        raise AssertionError(f"on {table.name}, a peer is below the certified optimum")
    return theirs <= ours * (1 + _GAP)
