"""The `oadm` command."""

import argparse
import multiprocessing
import os
import sys
from concurrent.futures import Future, ProcessPoolExecutor, wait
from pathlib import Path

import oadm
from oadm import lasso

_SUITES = {
    "reproduce": ("Figures 1-3 and the claims table", "convergence,sparsity,total_variation"),
    "theory": ("Theorems 1-6 and the cost claims", "batch_theorems,regret,cost"),
    "examples": ("the applications of the paper's section 3", "group_lasso,map_lp,ldpc,robust_pca,portfolio"),
    "run": ("a sweep of your own, and its figure", ""),
}


def main(arguments: list[str] | None = None) -> int:
    options = _parse(arguments)
    try:
        options.action(options)
    except BrokenPipeError:  # as after `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (ValueError, ArithmeticError, OSError, MemoryError, ImportError) as error:
        print(f"oadm: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("oadm: interrupted", file=sys.stderr)
        return 130
    return 0


def _parse(arguments: list[str] | None) -> argparse.Namespace:
    """argparse ends a list of arguments at the first flag, so the words after one are added here."""
    parser = _parser()
    options, rest = parser.parse_known_args(arguments)
    for name, kind in (("overrides", str), ("files", Path), ("parts", str)):
        if name in options and not any(word.startswith("-") for word in rest):
            setattr(options, name, [*getattr(options, name), *map(kind, rest)])
            return options
    return parser.parse_args(arguments)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="oadm", description=oadm.__doc__)
    parser.add_argument("--version", action="version", version=oadm.__version__)
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for name, (summary, experiments) in _SUITES.items():
        command = commands.add_parser(name, help=summary, description=summary)
        command.add_argument(
            "overrides", nargs="*", metavar="KEY=VALUE", help="Hydra overrides; commas sweep"
        )
        command.add_argument("-m", "--multirun", action="store_true", help="as in Hydra; it is always on")
        command.add_argument("--toy", action="store_true", help="run at toy size, as a sweep of your own")
        command.set_defaults(action=_run, experiments=experiments)

    plot = commands.add_parser("plot", help="draw the figures again from the parquet files alone")
    plot.add_argument("files", nargs="*", type=Path, help="results files; by default all of them")
    bench = commands.add_parser("bench", help="time oadm beside its peers")
    bench.add_argument("parts", nargs="*", help="the benchmarks to run; by default all of them")
    for command, action in ((plot, _plot), (bench, _bench)):
        command.add_argument("--results", type=Path, default=Path("results"), metavar="FOLDER")
        command.add_argument("--figures", type=Path, default=Path("figures"), metavar="FOLDER")
        command.set_defaults(action=action)

    lasso.add_commands(commands)
    return parser


# Each command imports what it needs, so that `oadm --help` and the others start quickly.


def _run(options: argparse.Namespace) -> None:
    from . import sweeps, warm_up

    chosen = [f"experiment={options.experiments}"] if options.experiments else []
    planned = sweeps.plan([*chosen, *options.overrides], options.toy)
    experiments = [sweep.experiment for sweep in planned]
    # A helper process compiles and draws while this one is busy with Hydra, which uses one core only.
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), warm_up.follow_parent) as helper:
        print("Loading the kernels; they compile on first use.", file=sys.stderr)
        baselines = helper.submit(warm_up.compile_baselines, experiments)
        helper.submit(_draw, [], Path())
        warm_up.compile_oadm(experiments)
        baselines.result()
        drawings: list[Future[list[str]]] = []
        for sweep in sorted(planned, key=lambda sweep: -sweep.size):  # small ones leave a core for drawing
            if sweep.experiment == "cost":  # it times things
                wait(drawings)
            sweeps.run(sweep)
            drawings.append(helper.submit(_draw, [sweep.path], sweep.figures))
        for drawing in drawings:
            print(*drawing.result(), sep="\n", file=sys.stderr)


def _draw(files: list[Path], folder: Path) -> list[str]:
    from oadm.scripts import plot

    return list(plot.draw(files, folder))


def _plot(options: argparse.Namespace) -> None:
    from oadm.scripts import plot

    files = options.files or sorted(
        [*options.results.glob("*.parquet"), *options.results.glob("custom/*.parquet")]
    )
    if not files:
        raise ValueError(f"there are no results in {options.results}; run `oadm reproduce` first")
    for line in plot.draw(files, options.figures):
        print(line, file=sys.stderr)


def _bench(options: argparse.Namespace) -> None:
    from oadm.scripts import bench_report

    from . import bench, results

    path = bench.run(options.parts, options.results)
    print(*_draw([path], options.figures), sep="\n", file=sys.stderr)
    print(bench_report.markdown_of(results.read(path)))
