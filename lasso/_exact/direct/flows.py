"""Total variation on a graph by maximum flows (Hochbaum, 2001; Chambolle and Darbon, 2009).

A group of nodes is put at one level, its weighted mean. Each node then has an excess, w(y − level) less what
it already sends away. If the edges can carry all the excess to the deficits, that level is the answer.
If not, the full edges part the nodes that end higher from the rest, and each part goes on from that flow.
"""

from typing import NamedTuple

import numpy as np
from numpy import uintp as unsigned

from oadm._support.jit import helper, kernel
from oadm._support.types import Array

_UNREACHED = 2**31 - 2
_RELABELS = 0.5  # for each node of a group, between the searches that make all heights exact again


class Arcs(NamedTuple):
    """Both directions of every edge, sorted by the node that they leave."""

    starts: Array  #: of each node's arcs
    ends: Array  #: the node that each arc enters
    twins: Array  #: the arc that goes back


class Network(NamedTuple):
    arcs: Arcs
    rooms: Array  #: what each arc can still carry; zero both ways once it is cut
    cut_flows: Array
    weights: Array
    excess: Array
    levels: Array
    heights: Array  #: a lower bound on the distance to a deficit
    cursors: Array  #: the arc at which each node's last push stopped, so that a hub does not start again
    order: Array  #: the nodes, group by group
    queue: Array
    groups: Array  #: a stack of ranges of `order`

    @classmethod
    def of(cls, arcs: Arcs, capacities: Array, weights: Array, excess: Array) -> "Network":
        n = len(weights)
        heights, order = np.zeros(n, np.int32), np.arange(n, dtype=np.uint32)
        queue, groups = np.empty(n + 1, np.uint32), np.empty((n, 2), np.int64)
        cut_flows = np.zeros(len(capacities))
        levels, cursors = np.zeros(n), arcs.starts.copy()
        return cls(
            arcs, capacities, cut_flows, weights, excess, levels, heights, cursors, order, queue, groups
        )

    def flows(self, arcs: Array) -> Array:
        return self.cut_flows[arcs] + (self.rooms[self.arcs.twins[arcs]] - self.rooms[arcs]) / 2


@kernel
def settle(network: Network, waiting: int, negligible: float, quota: int) -> tuple[int, int]:
    """Work on the `waiting` groups until `quota` nodes are looked at. Returns how many groups then wait, and
    how many nodes found their level."""
    order, excess, weights, levels = network.order, network.excess, network.weights, network.levels
    settled = 0
    while waiting and quota > 0:
        waiting -= 1
        start, end = network.groups[waiting, 0], network.groups[waiting, 1]
        nodes, total, mass = order[start:end], 0.0, 0.0
        for i in nodes:
            total, mass = total + excess[i], mass + weights[i]
        rise = total / mass if mass > 0 else 0.0
        for i in nodes:
            excess[i], levels[i] = excess[i] - weights[i] * rise, levels[i] + rise
        if len(nodes) > 1 and _is_stuck(network, nodes, negligible):
            _cut(network, nodes)
            waiting = push_components(network, start, end, waiting)
        else:
            settled += len(nodes)
        quota -= len(nodes)
    return waiting, settled


@helper
def _is_stuck(network: Network, nodes: Array, negligible: float) -> bool:
    """Push excess downhill to the deficits (Goldberg and Tarjan, 1988). Is some of each left?"""
    (starts, ends, twins), rooms, cursors = network.arcs, network.rooms, network.cursors
    excess, heights, queue, size = network.excess, network.heights, network.queue, len(nodes)
    while True:
        # The queue is a ring. The farthest nodes go first, so that their excess gathers on its way.
        reached, count = _measure_heights(network, nodes, negligible), 0
        for place in range(reached):
            i = queue[reached - 1 - place]
            queue[reached - 1 - count] = i
            count += excess[i] > negligible
        if not count:
            break
        front, back, relabels = reached - 1, reached - 1 - count, int(_RELABELS * size) + 4
        back = back if back >= 0 else size
        while front != back and relabels > 0:
            i, front = queue[unsigned(front)], front - 1 if front else size
            left, height, lowest = excess[i], heights[i], _UNREACHED
            first, end = starts[i], starts[i + unsigned(1)]
            for turn in range(cursors[i], cursors[i] + end - first):
                arc = turn if turn < end else turn - (end - first)
                j = ends[arc]
                if rooms[arc] <= 0:
                    continue
                if heights[j] >= height:
                    lowest = min(lowest, heights[j])
                    continue
                sent, before = min(left, rooms[arc]), excess[j]
                rooms[arc], rooms[twins[arc]] = rooms[arc] - sent, rooms[twins[arc]] + sent
                left, excess[j] = left - sent, before + sent
                if before <= negligible < before + sent:
                    queue[unsigned(back)], back = j, back - 1 if back else size
                if left <= 0:
                    cursors[i] = arc
                    break
            excess[i] = left
            if left > negligible:
                heights[i], relabels = min(lowest + 1, _UNREACHED), relabels - 1
                if lowest < size:
                    queue[unsigned(back)], back = i, back - 1 if back else size
    has_excess = False
    for i in nodes:
        has_excess |= excess[i] > negligible
    return has_excess and reached > 0


@helper
def _measure_heights(network: Network, nodes: Array, negligible: float) -> int:
    """Search outwards from the deficits. Leaves the nodes reached in the queue, and returns how many."""
    (starts, ends, twins), rooms, heights, queue = network.arcs, network.rooms, network.heights, network.queue
    count = place = 0
    for i in nodes:
        is_short = network.excess[i] < -negligible
        heights[i], queue[unsigned(count)] = 0 if is_short else _UNREACHED, i
        count += is_short
    while place < count:
        i, place = queue[unsigned(place)], place + 1
        height = heights[i] + 1
        for arc in range(starts[i], starts[i + unsigned(1)]):
            j = ends[arc]
            is_new = (heights[j] == _UNREACHED) & (rooms[twins[arc]] > 0)
            heights[j], queue[unsigned(count)] = height if is_new else heights[j], j
            count += is_new
    return count


@helper
def _cut(network: Network, nodes: Array) -> None:
    """Take out the arcs from nodes that reach no deficit to nodes that do. They are full."""
    (starts, ends, twins), rooms, heights = network.arcs, network.rooms, network.heights
    for i in nodes:
        if heights[i] == _UNREACHED:
            for arc in range(starts[i], starts[i + unsigned(1)]):
                twin = twins[arc]
                if heights[ends[arc]] < _UNREACHED and rooms[twin] > 0:
                    network.cut_flows[arc], network.cut_flows[twin] = rooms[twin] / 2, -rooms[twin] / 2
                    rooms[twin] = 0.0


@kernel
def push_components(network: Network, start: int, end: int, waiting: int) -> int:
    """Sort a range of the order into its connected groups, and stack them. Returns how many then wait."""
    (starts, ends, twins), rooms, heights, queue = network.arcs, network.rooms, network.heights, network.queue
    nodes, unseen, count, place = network.order[start:end], -1, 0, 0
    for i in nodes:
        heights[i] = unseen
    for seed in nodes:
        if heights[seed] != unseen:
            continue
        network.groups[waiting, 0], heights[seed], queue[count] = start + count, 0, seed
        count += 1
        while place < count:
            i, place = queue[unsigned(place)], place + 1
            for arc in range(starts[i], starts[i + unsigned(1)]):
                j = ends[arc]
                is_new = (heights[j] == unseen) & (rooms[arc] + rooms[twins[arc]] > 0)
                heights[j], queue[unsigned(count)] = 0 if is_new else heights[j], j
                count += is_new
        network.groups[waiting, 1] = start + count
        waiting += 1
    for place in range(count):
        nodes[place] = queue[place]
    return waiting
