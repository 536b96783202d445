"""`jaxad run`: a paper's experiment, by its config's name or file."""

import argparse

import jax

from jaxad.core import processes, progress
from jaxad.core.cache import use_compilation_cache
from jaxad.core.config import load_config


def run(flags: argparse.Namespace, warned: list[str]) -> None:
    processes.join()
    use_compilation_cache()  # again, now that the processes are counted
    from jaxad.experiments import runner, sweeps

    path = flags.config
    config = runner.configure(load_config(path), flags.overrides)
    # A repeat gets a folder of its own, where it cannot reuse the results that it is to check.
    name = f"{config.protocol}-repeat" if path.suffix.lower() == ".json" else path.stem
    arguments = {"outside": flags.scores, "plugins": flags.plugin, "keep_models": flags.keep_models}
    if flags.sweep:
        values: dict[str, list[str]] = {}
        for field, texts in map(sweeps.parse_sweep, flags.sweep):
            values.setdefault(field, []).extend(texts)
        workdir = flags.workdir or runner.default_workdir(f"{name}-sweep", config, sorted(values))
        tables = sweeps.sweep(config, values, workdir, **arguments)
        report = workdir / sweeps.REPORT_NAME
    else:
        workdir = flags.workdir or runner.default_workdir(name, config)
        tables = runner.run(config, workdir, **arguments)
        report = workdir / "report.html"
    if jax.process_index() == 0:
        print(tables)
        progress.say(f"\nThe report is {report}")
