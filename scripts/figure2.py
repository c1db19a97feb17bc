"""Figure 2: the nonzeros of each algorithm on the lasso, round by round."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from oadm.scripts.shared import command, curves, parameters, paths, style
from oadm.scripts.shared.sweep import Curve, Panel, Sweep

#: For n up to each key.
TICKS = {
    100: (0, 1, 5, 10, 20, 50, 100),
    2500: (0, 20, 100, 250, 500, 1000, 2500),
    np.inf: (0, 100, 500, 1000, 2500, 5000, 10000),
}
EXPLOSION_HEIGHT = 1.12  # times n, and so above every curve


def draw(sweep: Sweep) -> dict[str, Figure]:
    """The whole sweep; and the part of it that the paper shows, if it holds more than that."""
    shown = sweep.where(n=1000, q=0.5)
    if 0 < len(shown.runs) < len(sweep.runs) and not {"n", "q"} & {*sweep.plot["overlay"]}:
        return {"": nonzeros(shown), "_grid": nonzeros(sweep)}
    return {"": nonzeros(sweep)}


def nonzeros(sweep: Sweep) -> Figure:
    panels = sweep.panels(stated=("n", "q", *paths.MODEL))
    figure, places = style.grid([panel.setting for panel in panels], sharey="row", width=style.PAGE_WIDTH)
    for axes, panel in zip(places, panels, strict=True):
        last_round = max(curve.rows["t"].max() for curve in panel.curves)
        for curve in panel.curves:
            draw_curve(axes, curve, last_round, curves.in_seconds(sweep))
            mark_explosion(axes, curve, curves.in_seconds(sweep))
        paths.references(axes, panel)
        axes.set(title=panel.title, xscale="log")
        has_batch = any(map(is_batch, panel.curves))
        curves.label_x(axes, sweep, "round $t$ (ADM: iteration)" if has_batch else "round $t$")
    for axes, panel in zip(places, panels, strict=True):  # once all that share an axis are drawn
        scale_y(axes, n=max(curve.rows["n"].max() for curve in panel.curves))
    style.caption(figure, caption(sweep, panels))
    style.legend(figure)
    return figure


def is_batch(curve: Curve) -> bool:
    return bool(curve.rows["batch"].all())


def draw_curve(axes: Axes, curve: Curve, last_round: int, in_seconds: bool) -> None:
    paths.mark_divergence(axes, curve, in_seconds, note_top=1 - style.NOTE_HEIGHT / 2)
    nnz = paths.by_round(curve.rows, "nnz")
    if len(nnz) and is_batch(curve) and not in_seconds:  # it stays where it stopped
        nnz.loc[last_round] = nnz.iloc[-1]
    x = curves.places(curve.rows, "t", nnz.index, in_seconds)
    curves.draw(axes, curve, x, nnz, **curves.markers(curve, x, is_log=True))
    if len(nnz) and curve.algorithm == "FOBOS":  # a mean over seeds would hide its oscillation
        axes.plot(x, nnz.iloc[:, 0], color=curve.colour, linewidth=0.4, label=f"{curve.label}, one seed")


def mark_explosion(axes: Axes, curve: Curve, in_seconds: bool) -> None:
    """A bar over the rounds in which some run has exploded. Its nonzeros alone would not show that."""
    exploding = curve.rows[paths.is_exploding(curve.rows)]
    if exploding.empty:
        return
    x = exploding["seconds" if in_seconds else "t"]
    height = EXPLOSION_HEIGHT * curve.rows["n"].max()
    label = f"{curve.label} explodes"
    axes.plot([x.min(), x.max()], [height, height], color=curve.colour, linewidth=3.5, label=label)


def scale_y(axes: Axes, n: int) -> None:
    """A square-root scale, which leaves room both for 20 nonzeros and for n."""
    top = max(axes.get_ylim()[1], 1.05 * n)
    if axes.texts:  # the notes stand above the curves
        share_of_curves = max(1 - style.NOTE_HEIGHT * len(axes.texts), 0.5)
        top = max(top, EXPLOSION_HEIGHT * n / share_of_curves**2)
    axes.set_yscale("function", functions=(lambda v: np.sign(v) * np.abs(v) ** 0.5, lambda v: v * np.abs(v)))
    ticks = next(ticks for up_to, ticks in TICKS.items() if n <= up_to)
    axes.set_yticks([tick for tick in ticks if tick <= top])
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axes.set_ylim(-top / 4000, top)
    if style.is_leftmost(axes):
        axes.set_ylabel("nonzeros (square-root scale)")


def caption(sweep: Sweep, panels: list[Panel]) -> list[str]:
    every_curve = [curve for panel in panels for curve in panel.curves]
    stated = [parameters.in_words(sweep, panel) for panel in panels]
    in_every_panel = [words for words in stated[0] if all(words in others for others in stated)]
    sentences = [", ".join([curves.spread(sweep), *in_every_panel]) + "."]
    without_rho = [
        curve.algorithm for curve in every_curve if curve.config.get("algorithm.uses_rho") is False
    ]
    sentences += [f"{name} does not use ρ." for name in dict.fromkeys(without_rho)]
    if any(map(is_batch, every_curve)) and not curves.in_seconds(sweep):
        sentences.append("ADM stays where it stopped.")
    lines = [" ".join(sentences)]
    if any(paths.is_exploding(curve.rows).any() for curve in every_curve):
        lines.append("A bar marks the rounds in which some run's objective is over 10¹² times the optimum.")
    return lines


if __name__ == "__main__":
    command.main({"figure2": draw}, __doc__)
