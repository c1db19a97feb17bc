"""Classes as a user writes them. Stored pickles name them and this module, so they stay as they are."""

import numpy as np

import oadm
from oadm import losses, penalties, successors


class Momentum(oadm.OnlineSolver):
    """Its own attributes bear the names of the built-in solvers' settings."""

    def __init__(self, problem, step, **options):
        super().__init__(problem, **options)
        self.step = step
        self.rho = 0.7
        self._eta = 0.5

    def start(self):
        return super().start() | {"velocity": np.zeros(self.constraint.n), "smoothness": np.ones(2)}

    def round(self, f, x, z, y, t):
        self.memory["velocity"] = self._eta * self.memory["velocity"] + f.gradient(x)
        x = x - self.step * self.memory["smoothness"][1] * (
            self.memory["velocity"] + self.coupling(x, z, y, 1)
        )
        z = self.argmin_z(x, y, self.rho)
        return x, z, y + self.rho * self.violation(x, z)


class Labelled(oadm.OADM):
    """It keeps the constant of its schedule under the name `rho`."""

    def __init__(self, problem, rho):
        super().__init__(problem, oadm.schedules.Sqrt(rho), x_update="linearized")
        self.rho = rho


class Noted(successors.AdaptiveADM):
    def __init__(self, problem, note):
        super().__init__(problem)
        self.note = note


class Ball(penalties.Penalty):
    def value(self, z):
        return 0.0 if z @ z <= 1 + 1e-9 else np.inf

    def prox(self, v, step):
        return v / max(1.0, np.linalg.norm(v))


class Renamed(losses.Logistic):
    pass
