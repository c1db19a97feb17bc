"""Where the points of a series lie."""

from numbers import Number
from typing import Any

import numpy as np

from oadm._support import checks
from oadm._support.types import Array


def read(x: Any, n: int) -> Array:
    """n finite numbers. Dates and durations become days, and large whole numbers count from the least."""
    checks.unmasked("x", x)
    values = np.asarray(x)
    if values.shape != (n,):
        raise ValueError(f"x must hold {n} positions, got shape {values.shape}")
    if values.dtype.kind in "OUS" and not all(isinstance(value, Number) for value in values):
        values = _dates(values)
    if values.dtype.kind in "mM":
        if np.isnat(values).any():
            raise ValueError(f"x[{np.argmax(np.isnat(values))}] is a missing date")
        if values.dtype.kind == "M" and np.datetime_data(values.dtype)[0] in "YM":
            values = values.astype("datetime64[D]")
        return (values - values.min()) / np.timedelta64(1, "D")
    if values.dtype.kind in "iu" and values.itemsize == 8:  # nanosecond counts have more digits than a float
        values = (values - values.min()).astype(np.uint64)
    return checks.vector("x", values)


def scales(x: Array, order: int) -> list[Array]:
    """For sorted x, what makes each difference below the last a divided one. They are 1 if x counts by 1."""
    with np.errstate(divide="ignore", over="ignore"):
        result = [level / (x[level:] - x[:-level]) for level in range(1, max(order, 2))]
    if not np.isfinite(result[0]).all():
        raise ValueError("the positions x must be distinct; `oadm.denoise` takes tied ones")
    return result[: max(order - 1, 0)]


def _dates(values: Array) -> Array:
    import pandas as pd

    try:
        if pd.api.types.infer_dtype(values) == "period":
            return pd.PeriodIndex(values).to_timestamp().to_numpy()
        if pd.api.types.infer_dtype(values) == "timedelta":
            return pd.to_timedelta(values).to_numpy()
        return pd.to_datetime(values, format="ISO8601", utc=True).tz_localize(None).to_numpy()
    except (TypeError, ValueError) as error:
        cause = str(error).split(". ")[0]
        raise ValueError(f"x must hold numbers, dates, or text such as 2024-12-31: {cause}") from None
