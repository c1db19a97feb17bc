"""OADM on the lasso, and Figure 1 of Wang and Banerjee (2012) for one seed. It writes minimal_figure1.png."""

from collections.abc import Iterator

import matplotlib.pyplot as plt
import numpy as np
from numpy.linalg import norm

Array = np.ndarray


def make_data(seed: int, N: int = 100, n: int = 1000, k: int = 100) -> tuple[Array, Array]:
    """§7.2: N rows of n columns, and noisy targets from a true x with k nonzeros."""
    rng = np.random.default_rng(seed)
    rows = rng.standard_normal((N, n))
    rows /= norm(rows, axis=0)
    truth = np.zeros(n)
    truth[rng.choice(n, k, replace=False)] = rng.standard_normal(k)
    return rows, rows @ truth + np.sqrt(0.001) * rng.standard_normal(N)


def oadm(rows: Array, targets: Array, lam: float, rho: float, T: int) -> Iterator[tuple[Array, Array, Array]]:
    """Yields x, z and y after each round, for min mean ½(a·x − b)² + lam‖z‖₁ subject to x = z."""
    x = z = y = np.zeros(rows.shape[1])
    for t in range(1, T + 1):
        a = rows[(t - 1) % len(rows)]
        b = targets[(t - 1) % len(rows)]
        eta = t
        centre = (rho * z - y + eta * x) / (rho + eta)
        x = centre + a * (b - a @ centre) / (rho + eta + a @ a)  # (13), by Sherman-Morrison
        v = x + y / rho
        z = np.sign(v) * np.maximum(np.abs(v) - lam / rho, 0)  # (14), soft thresholding
        y = y + rho * (x - z)  # (15)
        yield x, z, y


def figure1(seed: int = 0, q: float = 0.5, rho: float = 1.0, T: int = 10_000) -> dict[str, list[float]]:
    """The curves of Figure 1, with a value for each round."""
    rows, targets = make_data(seed)
    lam = q * np.abs(rows.T @ targets / len(rows)).max()
    curves: dict[str, list[float]] = {"nnz": [], "objective": [], "primal_residual": [], "dual_residual": []}
    previous_z = np.zeros(rows.shape[1])
    for x, z, _ in oadm(rows, targets, lam, rho, T):
        curves["nnz"].append(float(np.count_nonzero(z)))
        curves["objective"].append(np.mean((rows @ x - targets) ** 2) / 2 + lam * norm(z, 1))
        curves["primal_residual"].append(float(norm(x - z)))
        curves["dual_residual"].append(float(rho * norm(z - previous_z)))
        previous_z = z
    return curves


if __name__ == "__main__":
    figure, panels = plt.subplots(1, 4, figsize=(11, 2.8), layout="constrained")
    titles = ("nonzeros of z", "objective", "‖x − z‖", "ρ‖change in z‖")
    for axes, title, (name, values) in zip(panels, titles, figure1().items(), strict=True):
        axes.plot(range(1, len(values) + 1), values, linewidth=0.8)
        axes.set(title=title, xlabel="round t")
        axes.set_xscale("log" if name == "objective" else "linear")
        axes.set_yscale("log" if "residual" in name else "linear")
    figure.savefig("minimal_figure1.png", dpi=150)
    print("Wrote minimal_figure1.png")
