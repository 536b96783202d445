"""The flags of `experiments/run.py`."""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

from jaxad import progress
from jaxad.cli.terminal import run_in_terminal
from jaxad.config import apply_overrides, load_config, split_overrides


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        description="Run an experiment, print its tables and write its report.",
        epilog="Set any config field with --config.FIELD=VALUE, as in --config.data.path=DIR.",
        allow_abbrev=False,
    )
    parser.add_argument("--config", required=True, type=Path, help="a file from configs/")
    parser.add_argument("--workdir", type=Path, help="where results go (default: under runs/)")
    parser.add_argument(
        "--scores",
        type=Path,
        action="append",
        default=[],
        help="a CSV of id and score, to compare with",
    )
    rest, overrides = split_overrides(sys.argv[1:] if arguments is None else arguments)
    flags = parser.parse_args(rest)

    def work() -> None:
        from jaxad.experiments import runner

        config = apply_overrides(load_config(flags.config), overrides)
        workdir = flags.workdir or runner.default_workdir(flags.config.stem, config)
        print(runner.run(config, workdir, flags.scores))
        progress.say(f"\nThe report is {workdir / 'report.html'}")

    return run_in_terminal(work)
