"""The estimators' solver: the optimum of a generalised lasso, with a duality gap to certify it.

Batch ADM finds which rows of D are active, and a linear solve on that active set finishes the job. Where ADM
is slow to settle, and for the logistic and hinge losses, an interior-point method finds the set instead.
"""

from .solve import solve
from .structure import Structure
from .task import FLOOR, Solution, Task

__all__ = ["FLOOR", "Solution", "Structure", "Task", "solve"]
