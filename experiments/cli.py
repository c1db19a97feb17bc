"""The `oadm` command."""

import argparse
import os
import sys
import warnings
from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from pathlib import Path
from typing import TYPE_CHECKING

import oadm
from oadm import lasso, scripts

if TYPE_CHECKING:
    import pandas as pd

    from ._runner.plans import Sweep

_SUITES = {
    "reproduce": ("Figures 1-3 and the claims table", "convergence,sparsity,total_variation"),
    "theory": ("Theorems 1-6 and the cost claims", "batch_theorems,regret,cost"),
    "examples": (
        "the applications of the paper's section 3, and denoising",
        "group_lasso,map_lp,ldpc,robust_pca,portfolio,denoising",
    ),
    "run": ("a sweep of your own, and its figure", ""),
}
_INFO = ("all", "config", "defaults", "defaults-tree", "plugins", "searchpath")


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
        command = commands.add_parser(name, help=summary, description=summary, add_help=False)
        _add_sweep_options(command)
        command.set_defaults(action=_run, experiments=experiments, parser=command)

    plot = commands.add_parser("plot", help="draw the figures again from the parquet files alone")
    scripts.add_options(plot)
    plot.set_defaults(action=_plot)
    summary = "compare the results of Figures 1-3 with the published numbers in figures/data"
    verify = commands.add_parser("verify", help=summary, description=summary)
    verify.add_argument("--rerun", action="store_true", help="first run the sweeps again, without the cache")
    verify.add_argument("--update", action="store_true", help="rewrite the published numbers instead")
    scripts.add_folders(verify)
    verify.set_defaults(action=_verify)
    bench = commands.add_parser("bench", help="time oadm beside its peers")
    bench.add_argument("parts", nargs="*", help="the benchmarks to run; by default all of them")
    bench.add_argument(
        "--data", type=Path, metavar="FOLDER", help="LIBSVM files, in place of generated tables"
    )
    scripts.add_folders(bench)
    bench.set_defaults(action=_bench)

    lasso.add_commands(commands)
    return parser


def _add_sweep_options(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("overrides", nargs="*", metavar="KEY=VALUE", help="Hydra overrides; commas sweep")
    add("-h", "--help", action="store_true", help="show this, with the experiments and groups")
    add("--toy", action="store_true", help="run at toy size, as a sweep of your own")
    add = command.add_argument_group("as in any Hydra application").add_argument
    add("-m", "--multirun", action="store_true", help="it is always on")
    add(
        "-cd",
        "--config-dir",
        action="append",
        default=[],
        type=Path,
        metavar="FOLDER",
        help="of your configs",
    )
    add("-c", "--cfg", choices=("job", "hydra", "all"), help="show the config, and run nothing")
    add("--resolve", action="store_true", help="with --cfg: resolve the interpolations")
    add("-p", "--package", help="with --cfg: show this part alone")
    add("-i", "--info", nargs="?", const="all", choices=_INFO, help="show how Hydra composes the config")
    add("--hydra-help", action="store_true", help="show Hydra's own help")


# Each command imports what it needs, so that `oadm --help` and the others start quickly.


def table_of(arguments: Sequence[str]) -> "pd.DataFrame":
    """`oadm run` for Python: it raises where the command would print, and draws nothing."""
    import pandas as pd

    from . import results
    from ._runner.launching import Runner
    from ._runner.workers import Workers

    for argument in arguments:
        if not isinstance(argument, str):
            raise ValueError(f"each override is a string of its own, such as 'n=200'; got {argument!r}")
    parser = argparse.ArgumentParser(add_help=False, exit_on_error=False)
    _add_sweep_options(parser)
    try:
        options, flags = parser.parse_known_intermixed_args(arguments)
    except argparse.ArgumentError as error:
        raise ValueError(str(error)) from None
    if flags or _only_shows(options) or options.resolve or options.package:
        raise ValueError(f"run takes overrides, --toy and --config-dir; got {' '.join(flags or arguments)}")

    options.experiments = ""
    with Workers() as workers:
        outcomes = [Runner(workers).run(sweep) for sweep in _plan(options)]
    for outcome in outcomes:
        for message in outcome.errors:
            warnings.warn(f"a job failed: {message}", stacklevel=3)
    return pd.concat([results.read(outcome.path) for outcome in outcomes], ignore_index=True)


def _run(options: argparse.Namespace) -> None:
    if _only_shows(options):
        return _show(options)
    if options.resolve or options.package:
        raise ValueError("--resolve and --package go with --cfg")
    from ._runner.workers import Workers, collect_garbage_rarely

    collect_garbage_rarely()
    errors = []
    drawings: list[Future[list[str]]] = []
    with ThreadPoolExecutor(1) as painter:
        with Workers() as workers:
            has_usual_launcher = not any("hydra" in override for override in options.overrides)
            if options.experiments and has_usual_launcher:  # a suite is known to need them
                workers.start()
            from ._runner.launching import Runner

            runner = Runner(workers)
            # The small sweeps come last, since they leave a core for drawing the large ones.
            for sweep in sorted(_plan(options), key=lambda sweep: -len(sweep.jobs)):
                if sweep.is_timed or not runner.runs_elsewhere(sweep):
                    wait(drawings)
                outcome = runner.run(sweep)
                errors += outcome.errors
                drawings.append(painter.submit(_draw, [outcome.path], sweep.figures))
        for drawing in drawings:
            print(*drawing.result(), sep="\n", file=sys.stderr)
    if errors:
        jobs = "1 job" if len(errors) == 1 else f"{len(errors)} jobs"
        raise ValueError(
            f"{jobs} failed; the table says why in its rows of status error. The first: {errors[0]}"
        )


def _overrides(options: argparse.Namespace) -> list[str]:
    if options.experiments:
        return [f"experiment={options.experiments}", *options.overrides]
    return options.overrides


def _plan(options: argparse.Namespace) -> list["Sweep"]:
    from ._runner import plans

    planned = plans.plan(_overrides(options), options.toy, options.config_dir)
    for note in dict.fromkeys(note for sweep in planned for note in sweep.notes):
        print(f"Note: {note}.", file=sys.stderr)
    return planned


def _only_shows(options: argparse.Namespace) -> bool:
    return bool(options.help or options.cfg or options.info or options.hydra_help)


def _show(options: argparse.Namespace) -> None:
    from ._runner import composing, plans

    if options.help:
        print(options.parser.format_help(), plans.catalogue(options.overrides, options.config_dir), sep="\n")
    elif options.hydra_help:
        composing.call_hydra(["--hydra-help"])
    else:
        values = {name: getattr(options, name) for name in ("cfg", "package", "info")}
        flags = [f"--{name}={value}" for name, value in values.items() if value]
        if options.resolve:
            flags.append("--resolve")
        plans.show(_overrides(options), options.toy, options.config_dir, flags)


def _draw(files: list[Path], folder: Path) -> list[str]:
    from oadm.scripts import plot

    return list(plot.draw(files, folder))


def _plot(options: argparse.Namespace) -> None:
    from oadm.scripts import plot

    plot.run(options)


def _verify(options: argparse.Namespace) -> None:
    from . import verify

    action = verify.update if options.update else verify.verify
    action(options.results, options.figures / "data", options.rerun)


def _bench(options: argparse.Namespace) -> None:
    from oadm.scripts.shared import bench_report

    from . import bench, results

    path = bench.run(options.parts, options.results, options.data)
    print(*_draw([path], options.figures), sep="\n", file=sys.stderr)
    print(bench_report.markdown_of(results.read(path)))
