"""Methods for a signal that is seen directly, where X is the identity or picks out some of its entries."""

from .graph import Graph
from .riccati import HIGHEST_ORDER
from .signal import Goal, Signal, Smoothed, smooth
from .steps import Steps
from .tasks import Method, method_for, on_lattice, solve
from .trend import Trend

__all__ = [
    "HIGHEST_ORDER", "Goal", "Graph", "Method", "Signal", "Smoothed", "Steps", "Trend", "method_for",
    "on_lattice", "smooth", "solve",
]  # fmt: skip
