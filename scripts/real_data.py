"""The methods side by side on real tables: objective gap, test error and nonzeros against passes."""

from matplotlib.figure import Figure

from oadm.scripts.shared import command, style
from oadm.scripts.shared.sweep import Sweep

FLOOR = 1e-8  # the optimum itself is known no better


def draw(sweep: Sweep) -> dict[str, Figure]:
    panels = sweep.panels()
    figure, grid = style.panels(len(panels), 3, (2.7, 2.1))
    for (gap, error, nnz), panel in zip(grid, panels, strict=True):
        missing = []
        for curve in panel.curves:
            statuses = curve.rows.drop_duplicates("seed")["status"]
            for status, count in statuses[statuses != "ok"].value_counts().items():
                missing.append(
                    f"{curve.label}: {status}" + f" in {count} of {len(statuses)}" * (len(statuses) > 1)
                )
            if len(rows := curve.rows[curve.rows["status"] == "ok"]):
                means = rows.groupby("pass")[["gap", "test_error", "nnz"]].mean()
                gap.semilogy(means["gap"].clip(lower=FLOOR), color=curve.colour, label=curve.label)
                error.plot(means["test_error"], color=curve.colour)
                nnz.plot(means["nnz"], color=curve.colour)
        for axes, column in ((error, "optimum_test_error"), (nnz, "optimum_nnz")):
            exact = [
                (curve.rows.drop_duplicates("seed")[column].mean(), curve.colour) for curve in panel.curves
            ]
            style.levels(axes, exact, "exact optimum", "-.")
        firsts = [curve.rows.iloc[0] for curve in panel.curves]
        table = "" if "data" in sweep.keys or "data.path" in sweep.keys else style.literal(firsts[0]["data"])
        measures = {"test MSE" if first["loss"] == "squared" else "test error rate" for first in firsts}
        gap.set(title=f"{table} {panel.title}".strip(), ylabel=f"objective gap (floor {FLOOR:g})")
        error.set(title="\n".join(missing), ylabel=" or ".join(sorted(measures)))
        nnz.set_ylabel("nonzeros of $Dw$")
    for axes in grid[-1]:
        axes.set_xlabel("passes (ADM: iterations)")
    style.legend(figure)
    return {"": figure}


if __name__ == "__main__":
    command.main({"real_data": draw}, __doc__)
