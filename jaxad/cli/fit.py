"""`jaxad fit`: from data to a saved model."""

import argparse
import dataclasses

import numpy as np

from jaxad import pipeline, progress
from jaxad.cli.common import check_outputs, request_of, say_columns, target_positions
from jaxad.config import apply_overrides, config_for
from jaxad.data import Sound, read_samples
from jaxad.data.inputs import kind_of_data
from jaxad.detectors import METHODS
from jaxad.report.verdicts import judge
from jaxad.store.directory import check_replaceable, save


def run(flags: argparse.Namespace, warned: list[str]) -> None:
    check_replaceable(flags.out)
    check_outputs(flags, flags.report)
    flags.kind = kind_of_data(flags.data, flags.kind)  # so that reading need not search again
    is_sound = flags.kind == "sound"
    method = flags.method or ("regression" if flags.target else pipeline.default_method(is_sound))
    defaults = pipeline.default_options(method, is_sound)
    config = config_for(METHODS[method].factory, defaults)
    config.threshold = dataclasses.asdict(pipeline.FirstThreshold())
    if is_sound:
        config.sound = dataclasses.asdict(Sound())
    options = apply_overrides(config, flags.overrides).to_dict()
    threshold = pipeline.FirstThreshold(**options.pop("threshold"))
    sound = Sound.from_dict(options.pop("sound")) if is_sound else None

    samples = read_samples(flags.data, sound, request_of(flags))
    say_columns(samples)
    is_known_fault = (
        np.zeros(len(samples.ids), bool) if samples.labels is None else samples.labels == 1
    )
    if is_known_fault.any():
        progress.say(f"Left out {is_known_fault.sum()} samples that are labelled anomalous.")
    model = pipeline.fit(
        samples.data[~samples.is_blank],
        is_known_fault[~samples.is_blank],
        method=method,
        seed=flags.seed,
        preprocessing=samples.preprocessing,
        threshold=threshold,
        refine=flags.refine,
        rate=flags.rate,
        cutoff=flags.cutoff,
        **(options | target_positions(flags, method, samples.preprocessing)),
    )
    save(model, flags.out)
    progress.say(f"{model.thresholds.promise}\nSaved the model to {flags.out}")
    if flags.report:
        from jaxad.report.alarms import write_alarm_report

        scored = judge(model, samples)
        notice = (
            "These are the samples that the model was fitted to; those it trained on score low."
        )
        write_alarm_report(flags.report, str(flags.data), model, samples, scored, [notice, *warned])
