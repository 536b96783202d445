"""`jaxad threshold`: thresholds for any table of scores."""

import argparse
import dataclasses
from typing import Any

import numpy as np
from ml_collections import ConfigDict

from jaxad.cli.common import request_of
from jaxad.cli.outputs import check_outputs, results
from jaxad.core import progress
from jaxad.core.config import apply_overrides
from jaxad.core.errors import some_of, warn
from jaxad.core.writing import to_json
from jaxad.data import read_table
from jaxad.data.formats.own_files import THRESHOLDS
from jaxad.data.formats.tables import Table
from jaxad.data.formats.tables.roles import groups_of, label_in, why_not_a_feature
from jaxad.thresholds import XLTT_RULES, by_rule

_OF_EVENTS = ("false_events", "event_rules", "sensitivity")  # only a log's `fit` sets these


def run(flags: argparse.Namespace, warned: list[str]) -> None:
    check_outputs(flags, THRESHOLDS)
    table = read_table(flags.data, request_of(flags).dialect)
    label = flags.label or label_in(table, [flags.score, *flags.ignore])
    if label is None:
        progress.say("No labels are given, so every sample counts as normal.")
    labels = table.labels(label) if label else None
    groups = groups_of(table, flags.group) if flags.group else None
    scores: Any = table.numbers(flags.score, allow_empty=True)
    readings = _readings_in(table, [flags.score, label, flags.group, *flags.ignore])
    if readings and flags.rule in XLTT_RULES:
        progress.say(f"Testing {some_of(readings)} for independence, as well as the scores.")
    features = table.frame[readings].to_numpy(float) if readings else None
    is_scored = ~np.isnan(scores)
    if not is_scored.all():  # as `score` writes for a log's row with no readings
        warn(f"{flags.data}: left out {(~is_scored).sum()} row(s) with no score")
        scores, labels, groups, features = (
            None if values is None else values[is_scored]
            for values in (scores, labels, groups, features)
        )
    thresholds = by_rule(
        scores=scores, labels=labels, groups=groups, features=features, **promise_of(flags)
    )
    fields = dataclasses.asdict(thresholds)
    with results(flags.out) as stream:
        stream.write(to_json({name: fields[name] for name in fields if name not in _OF_EVENTS}))
    if thresholds.guaranteed or flags.rule not in XLTT_RULES:  # or else a warning has said it
        progress.say(thresholds.promise)


def _readings_in(table: Table, taken: list[str | None]) -> list[str]:
    """Columns of fractions. Beside scores, whole numbers are mostly days, runs and decisions."""
    in_use = {table.find(name) for name in taken if name}
    return [
        str(name)
        for name, cells in table.frame.select_dtypes("floating").items()
        if name not in in_use and (cells % 1 > 0).any() and not why_not_a_feature(table, str(name))
    ]


def promise_of(flags: argparse.Namespace) -> dict[str, Any]:
    """The arguments of `thresholds.by_rule`, from the flags."""
    config = apply_overrides(ConfigDict({"grid": 400, "z": 3.0}), flags.overrides)
    names = ("rule", "risk", "alpha", "delta", "independent", "seed")
    given = {name: getattr(flags, name) for name in names if getattr(flags, name) is not None}
    return config.to_dict() | given
