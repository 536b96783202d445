"""`experiments/run.py`, which is `jaxad run` with the config given as `--config`."""

import argparse
from collections.abc import Sequence
from pathlib import Path

from jaxad.cli import run_job
from jaxad.cli.arguments import OVERRIDES, add_experiment_flags, add_plugin_flag


def main(arguments: Sequence[str] | None = None) -> int:
    description = "Run an experiment, print its tables and write its report."
    parser = argparse.ArgumentParser(description=description, epilog=OVERRIDES, allow_abbrev=False)
    parser.add_argument(
        "--config", required=True, type=Path, help="a file from configs/, or a run's config.json"
    )
    add_plugin_flag(parser)
    add_experiment_flags(parser)
    parser.set_defaults(job="run")
    return run_job(parser, arguments)
