"""`jaxad update`: a saved model learns from data that someone has looked at."""

import argparse

from ml_collections import ConfigDict

from jaxad.cli.common import request_of
from jaxad.core import progress
from jaxad.core.config import apply_overrides
from jaxad.core.errors import InputError
from jaxad.model.saving import revise, undo


def run(flags: argparse.Namespace, warned: list[str]) -> None:
    apply_overrides(ConfigDict(), flags.overrides)
    if undo_if_asked(flags):
        return
    given = {
        name: getattr(flags, name) for name in ("events", "healthy", "alpha", "force", "probes")
    }
    request = request_of(flags)
    model = revise(flags.model, lambda model: model.update(flags.data, request=request, **given))
    progress.say(model.thresholds.promise)


def undo_if_asked(flags: argparse.Namespace) -> bool:
    if flags.undo == (flags.data is not None):
        raise InputError("give either DATA, or --undo")
    if flags.undo:
        progress.say(f"Undid the last change. {undo(flags.model).thresholds.promise}")
    return bool(flags.undo)
