"""What `pickles-N.zip` hold: everything that a user may have pickled or saved, and how each goes on.

Run as a script with a release installed, it writes that release's archive:
`python -m tests.stored.pickles pickles-N.zip`.
"""

import contextlib
import functools
import io
import json
import pickle
import sys
import tempfile
import zipfile
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.base import is_classifier
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler

import oadm
from oadm import divergences, losses, operators, penalties, schedules, successors, theory
from oadm.experiments import cli
from tests.stored import subclasses

CUT = 590  # past the rows that a stream solves exactly, and in the middle of a batch


def table(n=6, rows=700):
    rng = np.random.default_rng(n)
    X = rng.standard_normal((rows, n)) / n**0.5
    return X, X[:, :6] @ [2, 2, 0, 0, -1, -1] + 0.3 * rng.standard_normal(rows)


def targets_for(model, y):
    if isinstance(model, Pipeline) or hasattr(model, "fit"):
        return np.digitize(y, [-0.5, 0.5]) if is_classifier(model) else y
    return np.sign(y) if isinstance(model.problem.loss, losses.Logistic | losses.Hinge) else y


def _solvers():
    def problem(penalty=None, loss=None, **parts):
        return oadm.Problem(loss or losses.Squared(), penalty or penalties.L1(0.01), **parts)

    tv, weights = operators.total_variation(6), divergences.Diagonal(np.linspace(1, 2, 6))
    simplex, groups = penalties.Simplex(), penalties.GroupLasso(0.01, [[0, 1], [2, 3, 4]])
    return {
        "OADM": oadm.OADM(problem()),
        "OADM averaged": oadm.OADM(problem(A=tv), schedules.Sqrt(1.0), 0.0, average=True),
        "OADM linearized": oadm.OADM(problem(groups, losses.Hinge(0.1)), x_update="linearized"),
        "OADM at z": oadm.OADM(problem(penalties.Nuclear(0.01, (2, 3))), 5.0, x_update="linearized_at_z"),
        "OADM entropy": oadm.OADM(
            problem(domain=simplex), 1.0, 9.0, x_update="linearized", divergence=divergences.Entropy()
        ),
        "OADM general": oadm.OADM(
            problem(penalties.ElasticNet(0.01, 0.1), losses.Absolute(), A=tv, B=2 * np.eye(6), c=np.ones(6)),
            eta=schedules.Linear(0.1),
            divergence=weights,
            x0=np.ones(6),
        ),
        "FOBOS": oadm.FOBOS(problem(A=tv), schedules.InverseSqrt(0.1), average=True),
        "COMID": oadm.COMID(problem(loss=losses.Logistic()), 0.1, weights),
        "ProjectedGradient": oadm.ProjectedGradient(problem(penalties.Box(-0.5, np.ones(6))), 0.1),
        "RDA": oadm.RDA(problem(), 2.0, 0.01),
        "RDA averaged": oadm.RDA(problem(penalties.Zero(), A=tv), 20.0, average=True),
        "COMID entropy": oadm.COMID(problem(simplex), 0.1, divergences.Entropy()),
        "OADM total variation": oadm.OADM(problem(penalties.TotalVariation(0.01), losses.Linear(1.0))),
        "StochasticADM with steps": successors.StochasticADM(problem(A=tv), 0.5, schedules.InverseSqrt(0.1)),
        "own round": subclasses.Momentum(problem(), 0.05, average=True),
        "own attribute": subclasses.Labelled(problem(A=tv), 0.5),
        "own successor": subclasses.Noted(problem(), "note"),
        "own parts": oadm.OADM(problem(subclasses.Ball(), subclasses.Renamed(0.1))),
    }


def _estimators():
    D = operators.difference(6)
    return {
        "lasso": oadm.GeneralizedLasso(0.01, warm_start=True),
        "fused": oadm.GeneralizedLasso(0.01, D, fit_intercept=False),
        "lasso by OADM": oadm.GeneralizedLasso(0.01, solver="oadm"),
        "logistic": oadm.GeneralizedLassoClassifier(0.01),
        "hinge": oadm.GeneralizedLassoClassifier(0.01, D, loss="hinge"),
        "cross-validated": oadm.GeneralizedLassoCV(alphas=4),
    }


def _fitted_by_command(frame):
    """A model with an `encoding_`."""
    with tempfile.TemporaryDirectory() as folder:
        frame.to_csv(table_path := Path(folder, "table.csv"), index=False)
        options = ["--target", "y", "--alpha", "0.01", "--save", f"{folder}/model"]
        assert cli.main(["fit", str(table_path), *options]) == 0
        return oadm.load(f"{folder}/model")


def objects():
    X, y = table()
    made = {f"{name}, new": model for name, model in (_solvers() | _estimators()).items()}
    for name, solver in _solvers().items():
        made[f"{name}, mid-stream"] = solver.update(X[:CUT], targets_for(solver, y)[:CUT])
    for stage, method, rows in (
        ("fitted", "fit", X[:CUT]),
        ("early", "partial_fit", sparse.csr_array(X[:40])),
        ("mid-stream", "partial_fit", X[:CUT]),
    ):
        for name, model in _estimators().items():
            made[f"{name}, {stage}"] = getattr(model, method)(rows, targets_for(model, y)[: rows.shape[0]])
    made["screened"] = oadm.GeneralizedLasso(0.008).fit(*table(130, 40))
    long, targets = table(rows=2100)
    long[700, 2] = 1e4
    for name, model in {
        "Newton blocks": oadm.GeneralizedLassoClassifier(0.01, standardize=True, class_weight={0: 2}),
        "a row kept aside": oadm.GeneralizedLasso(0.01, solver="oadm"),
    }.items():
        made[name] = model.partial_fit(long, targets_for(model, targets))
    made["classifier's search"] = oadm.GeneralizedLassoClassifierCV(alphas=3, rule="1se").fit(X, y > 0)
    made["denoised"] = oadm.denoise(y[:20], 0.5)
    made["named columns"] = oadm.GeneralizedLasso(0.01).fit(pd.DataFrame(X, columns=list("abcdef")), y)
    made["with an encoding"] = _fitted_by_command(pd.DataFrame(X, columns=list("abcdef")).assign(y=y)[:CUT])
    made["pipeline"] = make_pipeline(StandardScaler(), oadm.GeneralizedLasso(0.01)).fit(X, y)

    shards = [(X[:60], y[:60] > 0), (X[60:100], y[60:100] > 0)]
    made["consensus"] = oadm.distributed.Consensus(_estimators()["hinge"], shards, sync_every=50)
    for _ in range(3):
        made["consensus"].step()
    problem = oadm.Problem(losses.Squared(), penalties.L1(0.01))
    for name in ("StochasticADM", "DualAveragingADM", "AdaptiveADM", "SVRGADM"):
        made[name] = getattr(successors, name)(problem).update(X[:CUT], y[:CUT])
    return made | {
        "ADM": oadm.ADM(problem, 0.5),
        "result": oadm.ADM(problem, 0.5).solve(X, y),
        "iterate": next(oadm.ADM(problem).iterate(X, y)),
        "trace": oadm.trace(oadm.OADM(problem), X, y, [1, 10]),
        "regret": oadm.regret(oadm.OADM(problem), X[:30], y[:30]),
        "constants": theory.Constants(G_f=2.0),
        "function": oadm.Function(np.sum, gradient=np.ones_like, smoothness=3.0),
        "error": oadm.DivergenceError("diverged", 7),
        "kinds of error": {oadm.SingularError, oadm.UnsupportedError, oadm.SubproblemError},
        "more functions": (oadm.save, oadm.regret, oadm.checks.number, oadm.ConvergenceWarning),
        "functions": [oadm.load, oadm.trace, oadm.hindsight, functools.partial(oadm.distributed.fit)],
    }


def gone_on(thing):
    """Numbers that show what it knew, and that it still learns."""
    X, y = table(getattr(thing, "n_features_in_", 6))
    if isinstance(thing, Pipeline):
        return thing.predict(X[:5])
    if isinstance(thing, oadm.OnlineSolver):
        before = [thing.t, *thing.x]
        thing.update(X[CUT:], targets_for(thing, y)[CUT:])
        return [*before, thing.t, *thing.x, *thing.z, *getattr(thing, "y", []), *getattr(thing, "x_mean", [])]
    if hasattr(thing, "partial_fit"):
        before = np.append(thing.coef_, thing.intercept_) if hasattr(thing, "n_features_in_") else []
        rows = pd.DataFrame(X, columns=list("abcdef")) if hasattr(thing, "feature_names_in_") else X
        thing.partial_fit(rows[CUT:], targets_for(thing, y)[CUT:])
        return [*before, *np.append(thing.coef_, thing.intercept_), *[1] * hasattr(thing, "encoding_")]
    if hasattr(thing, "fitted"):
        return [thing.lam, *thing.fitted]
    if hasattr(thing, "loss_path_"):
        return [thing.alpha_, *thing.coef_[0], *thing.loss_path_.flat, *thing.coef_path_.flat]
    match thing:
        case oadm.distributed.Consensus():
            thing.step()
            return [thing.syncs, thing.intercept, thing.residual, *thing.coef]
        case oadm.ADM():
            return thing.solve(X, y).z
        case oadm.Result():
            return [*thing.x, *thing.y_mean, *thing.history.objective]
        case oadm.Iterate():
            return [*thing.z, thing.rho]
        case oadm.Trace():
            return np.concatenate(list(thing.values()))
        case oadm.Regret():
            return [thing.r1, thing.r2, *thing.x_best]
        case theory.Constants():
            return [thing.G_f]
        case oadm.Function():
            return [thing.smoothness, *thing.gradient(X[0])]
        case oadm.DivergenceError():
            return [thing.round]
        case set():
            return [thing == {oadm.SingularError, oadm.UnsupportedError, oadm.SubproblemError}]
        case tuple():
            return [thing == (oadm.save, oadm.regret, oadm.checks.number, oadm.ConvergenceWarning)]
    return [thing[:3] == [oadm.load, oadm.trace, oadm.hindsight], thing[3].func is oadm.distributed.fit]


def write(path):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_LZMA) as archive:
        made = objects()
        archive.writestr("all.pickle", pickle.dumps({name: pickle.dumps(made[name]) for name in made}))
        joblib.dump(made, by_joblib := io.BytesIO())
        archive.writestr("all.joblib", by_joblib.getvalue())
        with tempfile.TemporaryDirectory() as folder:
            for name, thing in made.items():
                with contextlib.suppress(ValueError):  # `save` takes only solvers and estimators
                    oadm.save(thing, f"{folder}/model")
                    archive.write(f"{folder}/model", f"{name}.oadm")
        expected = {name: np.array(gone_on(thing), dtype=float).tolist() for name, thing in made.items()}
        archive.writestr("expected.json", json.dumps(expected))


if __name__ == "__main__":
    write(sys.argv[1])
