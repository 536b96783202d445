"""`jaxad calibrate`: new thresholds for a saved model."""

import argparse
import dataclasses
import sys

from jaxad import progress
from jaxad.cli.common import request_of
from jaxad.cli.threshold import apply_rule
from jaxad.data import read_samples
from jaxad.errors import InputError
from jaxad.store.directory import load, save
from jaxad.writing import to_json


def run(flags: argparse.Namespace, warned: list[str]) -> None:
    model = load(flags.model)
    samples = read_samples(flags.data, model.preprocessing, request_of(flags))
    if samples.labels is None:
        progress.say("There are no labels, so every sample counts as normal.")
    usable = ~samples.is_blank
    labels, groups = (None if a is None else a[usable] for a in (samples.labels, samples.groups))
    data = samples.data[usable]
    model.warn_if_trained_on(data)
    found = apply_rule(flags, model.score_all(data), labels, groups)
    if found.abstains_on_everything:
        raise InputError(f"{flags.model} keeps the thresholds that it had. {found.promise}")
    save(dataclasses.replace(model, thresholds=found), flags.model)
    sys.stdout.write(to_json(dataclasses.asdict(found)))
    progress.say(found.promise)
