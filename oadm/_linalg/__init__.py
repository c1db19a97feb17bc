"""The second layer: linear algebra, and the inner solvers of the updates that have no closed form."""
