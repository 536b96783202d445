"""The `jaxad` command. Each job's module is imported only when that job runs."""

import argparse
import gc
import importlib
import sys
from collections.abc import Sequence
from types import ModuleType

from jaxad.cli.arguments import build_parser
from jaxad.cli.plugins import load_plugin
from jaxad.cli.terminal import run_in_terminal
from jaxad.core.cache import use_compilation_cache
from jaxad.core.config import split_overrides
from jaxad.core.errors import collected_warnings


def main(arguments: Sequence[str] | None = None) -> int:
    return run_job(build_parser(), arguments)


def run_job(parser: argparse.ArgumentParser, arguments: Sequence[str] | None) -> int:
    rest, overrides = split_overrides(sys.argv[1:] if arguments is None else arguments)
    flags = parser.parse_args(rest)
    flags.overrides = overrides

    def work() -> None:
        job = _import_quickly(f"jaxad.cli.{flags.job}")
        use_compilation_cache()
        for plugin in getattr(flags, "plugin", ()):
            load_plugin(plugin)
        with collected_warnings() as warned:
            job.run(flags, warned)

    return run_in_terminal(work)


def _import_quickly(name: str) -> ModuleType:
    """Saves a second, which the collector spends on imported objects, now and again at exit."""
    if name not in sys.modules:
        gc.disable()
        try:
            importlib.import_module(name)
            gc.freeze()
        finally:
            gc.enable()
    return sys.modules[name]
