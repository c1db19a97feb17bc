"""From results files to figures and claims. Nothing here runs a solver."""

from collections.abc import Callable, Iterator
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from oadm.experiments import results

from . import application_figures, bench_report, claims, paper_figures, style, theory_figures

_EXAMPLES = ("group_lasso", "map_lp", "ldpc", "robust_pca", "portfolio")
_FIGURES: dict[str, tuple[str, Callable[[pd.DataFrame], dict[str, Figure]]]] = {
    "convergence": ("figure1", paper_figures.convergence),
    "sparsity": ("figure2", paper_figures.sparsity),
    "total_variation": ("figure3", paper_figures.total_variation),
    "batch_theorems": ("theorem", theory_figures.theorems),
    "regret": ("theorem", theory_figures.theorems),
    "cost": ("cost", theory_figures.cost),
    "real_data": ("real_data", application_figures.real_data),
    "consensus": ("consensus", application_figures.consensus),
    "bench": ("bench", bench_report.figures),
} | {name: (f"example_{name}", application_figures.example) for name in _EXAMPLES}


def draw(files: list[Path], folder: Path) -> Iterator[str]:
    """A shipped sweep's file, named after its experiment, gives the paper's figure and claims.

    Any other goes to `folder`/custom under its own name. Yields a line for each figure.
    """
    failed = []
    for path in files:
        table = results.read(path)
        experiment = table["experiment"].iloc[0]
        if experiment not in _FIGURES:
            raise ValueError(f"{path} holds the experiment {experiment!r}, which has no figure")
        is_shipped = path.stem == experiment and path.parent.name != "custom"
        name, figures = _FIGURES[experiment]
        stem = (
            folder / name
            if is_shipped
            else folder / "custom" / f"{path.stem}{'_theorem' * (name == 'theorem')}"
        )
        for suffix, figure in figures(table).items():
            if engine := figure.get_layout_engine():
                engine.execute(figure)
            figure.set_layout_engine(None)  # or each save would lay it out and draw it once more
            style.save(figure, Path(f"{stem}{suffix}.png"))
            style.save(figure, Path(f"{stem}{suffix}.pdf"))
            yield f"{path} -> {stem}{suffix}.png and .pdf"
        if is_shipped:
            claims.update(folder / "claims.md", experiment, table)
        if (table["status"] == "failed").any():
            failed.append(str(path))
    if failed:
        raise ValueError(f"an answer failed its independent check in {', '.join(failed)}")
