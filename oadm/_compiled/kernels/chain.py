"""OADM for a bidiagonal A, such as total variation or first differences, with η > 0 and z = Ax."""

import math

from numpy import uintp as unsigned

from oadm._compiled.kernels.arguments import Bands, Feed, Guard, Iterates, Model
from oadm._compiled.kernels.rows import add_to, aligned, following
from oadm._compiled.kernels.scalar import clip, is_sane, shrink, slope
from oadm._support.jit import helper, kernel, ordered
from oadm._support.types import Array


@kernel
def oadm(
    feed: Feed,
    model: Model,
    guard: Guard,
    bands: Bands,
    rho: Array,
    eta: Array,
    state: Iterates,
    sums: Iterates | None,
) -> int:
    """(13)–(15), with AᵀA + (η + ridge)/ρ = LPLᵀ, refactorised in O(n) whenever that ratio changes.

    Row i of A is main[i]·xᵢ + upper[i]·xᵢ₊₁. Between rounds p holds x.
    """
    (rows, targets, index), (kind, ridge, l1, l2), (x, z, y) = feed, model, state
    (main, upper), n = bands, len(x)
    links, inverse_pivots, p, h, wanted = _zeros(n), _zeros(n), _zeros(n), _zeros(n), _zeros(n)
    for i in range(n):
        p[i] = x[i]
    ratio = -1.0
    for k in range(len(rho)):
        a, penalty, step = rows[index], rho[k], 1.0 / rho[k]
        if abs((eta[k] + ridge) * step - ratio) > 1e-15 * ratio:
            ratio = (eta[k] + ridge) * step
            _factorise(main, upper, ratio, links, inverse_pivots)

        inertia = eta[k] * step
        for i in range(len(z)):
            wanted[i] = z[i] - step * y[i]
        p[0] = main[0] * wanted[0] + inertia * p[0]
        for i in range(n - 1):
            p[i + 1] = main[i + 1] * wanted[i + 1] + upper[i] * wanted[i] + inertia * p[i + 1]
        _forward(links, p, a, h)

        # ap and aM⁻¹aᵀ need only the forward halves, so one backward pass serves both.
        prediction = reach = 0.0
        for i in range(n):
            weighted = h[i] * inverse_pivots[i]
            prediction += weighted * p[i]
            reach += weighted * h[i]
        if not (is_sane(kind, prediction, targets[index], guard) and reach < math.inf):
            return k
        move = -step * slope(kind, prediction, targets[index], step * reach)
        for i in range(n):
            p[i] = (p[i] + move * h[i]) * inverse_pivots[i]
        _backward(links, p, n)

        to_z, total = 1.0 / (penalty + l2), 0.0
        for i in range(len(z)):
            pull = penalty * (main[i] * p[i] + upper[i] * p[i + 1]) + y[i]
            new_z = shrink(pull, l1) * to_z
            z[i], y[i] = new_z, clip(pull, -l1, l1) + l2 * new_z
            total += abs(pull)
        if not total < math.inf:
            return k
        if sums is not None:
            add_to(sums, p, z, y)
        index = following(index, len(targets))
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
def _factorise(main: Array, upper: Array, ratio: float, links: Array, inverse_pivots: Array) -> None:
    """links[i] is −L[i, i − 1]. Every term is positive, so a tiny ratio loses no digits."""
    spare = ratio
    for i in range(len(main)):
        inverse = 1.0 / (main[i] * main[i] + spare)
        inverse_pivots[i], links[i + 1] = inverse, -main[i] * upper[i] * inverse
        spare = ratio + upper[i] * upper[i] * spare * inverse


# Each entry of a triangular solve waits for the one before. Stepping two at a time halves the wait.


@helper
def _forward(links: Array, p: Array, a: Array, h: Array) -> None:
    """p ← L⁻¹p and h ← L⁻¹a."""
    n, last_p, last_h = len(a), 0.0, 0.0
    for pair in range(n // 2):
        i = 2 * pair
        near, far = links[i], links[i + 1]
        first_p, first_h = p[i], 1.0 * a[i]
        p[i], h[i] = first_p + near * last_p, first_h + near * last_h
        last_p = _two_steps(first_p, p[i + 1], near, far, last_p)
        last_h = _two_steps(first_h, 1.0 * a[i + 1], near, far, last_h)
        p[i + 1], h[i + 1] = last_p, last_h
    if n % 2:
        p[n - 1], h[n - 1] = p[n - 1] + links[n - 1] * last_p, a[n - 1] + links[n - 1] * last_h


@helper
def _backward(links: Array, p: Array, n: int) -> None:
    """p ← L⁻ᵀp."""
    last = 0.0
    for pair in range(n // 2):
        i = unsigned(n - 2 - 2 * pair)
        near, far, first = links[i + unsigned(2)], links[i + unsigned(1)], p[i + unsigned(1)]
        p[i + unsigned(1)] = first + near * last
        last = _two_steps(first, p[i], near, far, last)
        p[i] = last
    if n % 2:
        p[0] += links[1] * last


@ordered
def _two_steps(first: float, second: float, near: float, far: float, last: float) -> float:
    return (second + far * first) + (near * far) * last
