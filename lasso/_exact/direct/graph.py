"""Steps on any graph: images, volumes and networks."""

import numpy as np

from oadm._support.progress import progress
from oadm._support.types import Array

from . import flows
from .signal import Goal, Signal, Smoothed

_NEGLIGIBLE = 1e-14  # of the largest excess: what rounding leaves
_QUOTA = 2**18  # nodes looked at between updates of the progress bar


class Graph:
    """Row e of D is strengths[e]·(v[heads[e]] − v[tails[e]]). Ties in the answer are exact."""

    is_centred = True

    def __init__(self, n: int, heads: Array, tails: Array, strengths: Array) -> None:
        self.n, self.heads, self.tails, self.strengths = n, heads, tails, strengths
        leaving, m = np.concatenate([heads, tails]), len(heads)
        order, places = np.argsort(leaving, kind="stable"), np.empty(2 * m, dtype=np.uint32)
        places[order] = np.arange(2 * m)
        starts = np.append(0, np.cumsum(np.bincount(leaving, minlength=n))).astype(np.uint32)
        ends = np.concatenate([tails, heads]).astype(np.uint32)[order]
        self.arcs = flows.Arcs(starts, ends, np.roll(places, m)[order])
        self.forward, self.backward = places[:m], places[m:]

    def smooth(self, signal: Signal, lam: float, goal: Goal) -> Smoothed:
        y, weights = signal.y, signal.masses
        excess, capacities = weights * y, np.empty(2 * len(self.heads))
        # No edge needs to carry more than this, and a far larger capacity would round its flow away.
        most = 2 * weights.sum() * signal.spread + np.abs(excess).sum()
        limits = lam * np.abs(self.strengths)
        capacities[self.forward] = capacities[self.backward] = np.minimum(limits, most)
        network = flows.Network.of(self.arcs, capacities, weights, excess)
        negligible = _NEGLIGIBLE * float(np.abs(excess).max())
        waiting = flows.push_components(network, 0, self.n, 0)
        with progress(None, "points", total=self.n) as bar:
            while waiting:
                waiting, settled = flows.settle(network, waiting, negligible, _QUOTA)
                bar.update(settled)

        v, sent = network.levels, np.clip(network.flows(self.forward), -limits, limits)
        jumps, errors = v[self.heads] - v[self.tails], v - y
        push = np.bincount(self.heads, sent, self.n) - np.bincount(self.tails, sent, self.n)
        penalties = limits * np.abs(jumps)
        reach = max(signal.highest, v.max()) - min(signal.lowest, v.min())  # the optimum is within y's range
        above = signal.shortfall(errors, push, reach) + np.sum(penalties - sent * jumps)
        return Smoothed.of(v, signal.half_squares(errors) + penalties.sum(), above, 1, sent / self.strengths)
