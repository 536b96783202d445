"""`jaxad run`: a paper's experiment, by its config's name or file."""

import argparse

import jax

from jaxad.cli.arguments import built_in_configs
from jaxad.core import processes, progress
from jaxad.core.cache import use_compilation_cache
from jaxad.core.config import load_config
from jaxad.core.errors import InputError, some_of


def run(flags: argparse.Namespace, warned: list[str]) -> None:
    processes.join()
    use_compilation_cache()  # again, now that the processes are counted
    from jaxad.experiments import runner

    known = built_in_configs()
    path = flags.config if flags.config.is_file() else known.get(str(flags.config))
    if path is None:
        raise InputError(
            f"{flags.config}: no such config file, and not one of {some_of(known, 40)}"
        )
    config = runner.configure(load_config(path), flags.overrides)
    workdir = flags.workdir or runner.default_workdir(path.stem, config)
    tables = runner.run(config, workdir, flags.scores, flags.plugin)
    if jax.process_index() == 0:
        print(tables)
        progress.say(f"\nThe report is {workdir / 'report.html'}")
