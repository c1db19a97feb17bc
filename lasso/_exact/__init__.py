"""The estimators' solver: the optimum of a generalised lasso, with a duality gap to certify it.

A plain lasso with a smooth loss takes Newton steps. For any other D, batch ADM finds which of its rows are
active, and a linear solve on that active set finishes the job. Where ADM is slow to settle, and for the
logistic and hinge losses, an interior-point method finds the set instead.
"""

from .quadratic import Quadratic, square_root
from .solve import solve
from .structure import Structure
from .task import FLOOR, Solution, Task

__all__ = ["FLOOR", "Quadratic", "Solution", "Structure", "Task", "solve", "square_root"]
