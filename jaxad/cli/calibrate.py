"""`jaxad calibrate`: new thresholds for a saved model."""

import argparse
import dataclasses
import sys
import warnings

from jaxad.cli.common import request_of
from jaxad.cli.threshold import promise_of
from jaxad.cli.update import undo_if_asked
from jaxad.core import progress
from jaxad.core.errors import InputError, NoPromiseWarning
from jaxad.core.writing import to_json
from jaxad.model.model import Model
from jaxad.model.saving import revise


def run(flags: argparse.Namespace, warned: list[str]) -> None:
    if undo_if_asked(flags):
        return

    def calibrate(model: Model) -> Model:
        with warnings.catch_warnings():  # the error or the promise below says it
            warnings.simplefilter("ignore", NoPromiseWarning)
            model = model.calibrate(flags.data, request=request_of(flags), **promise_of(flags))
        if model.thresholds.abstains_on_everything:
            promise = model.thresholds.promise
            raise InputError(f"{flags.model} keeps the thresholds that it had. {promise}")
        return model

    thresholds = revise(flags.model, calibrate).thresholds
    sys.stdout.write(to_json(dataclasses.asdict(thresholds)))
    progress.say(thresholds.promise)
