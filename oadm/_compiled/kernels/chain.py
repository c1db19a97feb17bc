"""OADM for a bidiagonal A, such as total variation or first differences, with η > 0 and z = Ax."""

import math

from numpy import uintp as unsigned

from oadm._compiled.kernels.arguments import Feed, Guard, Model
from oadm._compiled.kernels.rows import add_to, aligned, is_valid, next_row
from oadm._compiled.kernels.systems import SAME_SHIFT
from oadm._linalg.constraint import Bands
from oadm._linalg.kernels.scalar import clip, slope, soft_threshold
from oadm._support.jit import helper, kernel, ordered
from oadm._support.state import Iterates
from oadm._support.types import Array


@kernel
def oadm(
    feed: Feed,
    model: Model,
    guard: Guard,
    bands: Bands,
    rho: Array,
    eta: Array,
    iterates: Iterates,
    sums: Iterates | None,
) -> int:
    """(13)–(15), where row i of Ax is main[i]·xᵢ + upper[i]·xᵢ₊₁. Divided by ρ, (13) is

        x = M⁻¹(r − θa/ρ),  where M = AᵀA + (η + ridge)/ρ and r = Aᵀ(z − y/ρ) + ηx/ρ

    M is tridiagonal. It is factorised as LPLᵀ, with a diagonal P, in O(n) whenever its shift changes. Between
    rounds p holds x.
    """
    rows, targets, index = feed
    loss, ridge, l1, l2 = model
    x, z, y = iterates
    main, upper = bands
    n = len(x)
    multipliers = _zeros(n)
    inverse_pivots = _zeros(n)
    p = _zeros(n)
    h = _zeros(n)
    shifted_z = _zeros(n)
    for i in range(n):
        p[i] = x[i]

    shift = -1.0
    for k in range(len(rho)):
        a = rows[index]
        rho_now = rho[k]
        step = 1.0 / rho_now
        if abs((eta[k] + ridge) * step - shift) > SAME_SHIFT * shift:
            shift = (eta[k] + ridge) * step
            _factorise(main, upper, shift, multipliers, inverse_pivots)

        # p ← L⁻¹r and h ← L⁻¹a.
        x_weight = eta[k] * step
        for i in range(len(z)):
            shifted_z[i] = z[i] - step * y[i]
        p[0] = main[0] * shifted_z[0] + x_weight * p[0]
        for i in range(n - 1):
            p[i + 1] = main[i + 1] * shifted_z[i + 1] + upper[i] * shifted_z[i] + x_weight * p[i + 1]
        _forward(multipliers, p, a, h)

        # aM⁻¹r and aM⁻¹aᵀ need only those halves, so one backward pass serves both.
        prediction = 0.0
        squared_norm = 0.0
        for i in range(n):
            weighted = h[i] * inverse_pivots[i]
            prediction += weighted * p[i]
            squared_norm += weighted * h[i]
        if not (is_valid(loss, prediction, targets[index], guard) and squared_norm < math.inf):
            return k
        move = -step * slope(loss, prediction, targets[index], step * squared_norm)
        for i in range(n):
            p[i] = (p[i] + move * h[i]) * inverse_pivots[i]
        _backward(multipliers, p, n)

        # (14) and (15), from w = ρAx + y.
        z_scale = 1.0 / (rho_now + l2)
        size = 0.0
        for i in range(len(z)):
            w = rho_now * (main[i] * p[i] + upper[i] * p[i + 1]) + y[i]
            new_z = soft_threshold(w, l1) * z_scale
            z[i] = new_z
            y[i] = clip(w, -l1, l1) + l2 * new_z
            size += abs(w)
        if not size < math.inf:
            return k
        if sums is not None:
            add_to(sums, p, z, y)
        index = next_row(index, len(targets))

    for i in range(n):
        x[i] = p[i]
    return len(rho)


@helper
def _zeros(n: int) -> Array:
    """With one spare entry, so that the last row needs no special case."""
    vector = aligned(n + 1)
    for i in range(n + 1):
        vector[i] = 0.0
    return vector


@helper
def _factorise(main: Array, upper: Array, shift: float, multipliers: Array, inverse_pivots: Array) -> None:
    """multipliers[i] is −L[i, i − 1]. Every term is positive, so a tiny shift loses no digits."""
    rest = shift  # the pivot less main[i]²
    for i in range(len(main)):
        inverse = 1.0 / (main[i] * main[i] + rest)
        inverse_pivots[i] = inverse
        multipliers[i + 1] = -main[i] * upper[i] * inverse
        rest = shift + upper[i] * upper[i] * rest * inverse


# Each entry of a triangular solve waits for the one before. Stepping two at a time halves the wait.


@helper
def _forward(multipliers: Array, p: Array, a: Array, h: Array) -> None:
    """p ← L⁻¹p and h ← L⁻¹a."""
    n = len(a)
    last_p = 0.0
    last_h = 0.0
    for pair in range(n // 2):
        i = 2 * pair
        near = multipliers[i]
        far = multipliers[i + 1]
        first_p = p[i]
        first_h = 1.0 * a[i]  # in float64, even if the rows are float32
        p[i] = first_p + near * last_p
        h[i] = first_h + near * last_h
        last_p = _two_steps(first_p, p[i + 1], near, far, last_p)
        last_h = _two_steps(first_h, 1.0 * a[i + 1], near, far, last_h)
        p[i + 1] = last_p
        h[i + 1] = last_h
    if n % 2:
        p[n - 1] += multipliers[n - 1] * last_p
        h[n - 1] = a[n - 1] + multipliers[n - 1] * last_h


@helper
def _backward(multipliers: Array, p: Array, n: int) -> None:
    """p ← L⁻ᵀp."""
    last = 0.0
    for pair in range(n // 2):
        i = unsigned(n - 2 - 2 * pair)
        near = multipliers[i + unsigned(2)]
        far = multipliers[i + unsigned(1)]
        first = p[i + unsigned(1)]
        p[i + unsigned(1)] = first + near * last
        last = _two_steps(first, p[i], near, far, last)
        p[i] = last
    if n % 2:
        p[0] += multipliers[1] * last


@ordered
def _two_steps(first: float, second: float, near: float, far: float, last: float) -> float:
    """second + far·(first + near·last), arranged so that only one operation waits for `last`."""
    return (second + far * first) + (near * far) * last
