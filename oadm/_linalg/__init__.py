"""Linear algebra, and the inner solvers of the updates that have no closed form."""
