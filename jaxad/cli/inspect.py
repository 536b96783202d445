"""`jaxad inspect`: what is read as what, without fitting."""

import argparse
import dataclasses
import sys

import numpy as np
import pandas as pd
from ml_collections import ConfigDict

from jaxad.cli.common import request_of, with_reading_options
from jaxad.core.errors import some_of
from jaxad.core.samples import Samples
from jaxad.core.time_text import as_iso, duration_text
from jaxad.kinds import kind_of_data, read_samples
from jaxad.kinds.detection import kinds_it_may_be


def run(flags: argparse.Namespace, warned: list[str]) -> None:
    request = request_of(flags)
    candidates = kinds_it_may_be(kind_of_data(flags.data, request.kind), request)
    kind = with_reading_options(ConfigDict(), candidates[-1], flags.overrides)[1]
    if len(candidates) == 1:  # so that reading need not search again
        request = dataclasses.replace(request, kind=candidates[0])
    samples = read_samples(flags.data, kind if len(candidates) == 1 else None, request)
    facts = _common_facts(samples) | samples.preprocessing.describe(samples).list_facts()
    if samples.left_out:
        facts["Left out"] = "\n".join(f"{name}: {why}" for name, why in samples.left_out.items())
    width = max(map(len, facts)) + 2
    for heading, fact in facts.items():
        sys.stdout.write(f"{heading + ':':{width}}" + fact.replace("\n", "\n" + " " * width) + "\n")


def _common_facts(samples: Samples) -> dict[str, str]:
    facts = {"Kind": samples.preprocessing.name, "Samples": str(len(samples)), "Times": "none"}
    if samples.times is not None:
        ends = pd.Series([samples.times.min(), samples.times.max()])
        facts["Times"] = " to ".join(as_iso(ends.dt.tz_localize("UTC") if samples.is_utc else ends))
    elif samples.stamps is not None:
        facts["Times"] = f"{duration_text(np.ptp(samples.stamps) / 1e9)} elapsed, with no dates"
    if samples.units is not None:
        units = [f"{name} ({len(rows)})" for name, rows in samples.by_unit().items()]
        facts["Units"] = f"{len(units)}: {some_of(units, 12)}"
    if samples.labels is not None:
        anomalous = int(np.count_nonzero(samples.labels == 1))
        facts["Labels"] = f"{int((samples.labels == 0).sum())} normal, {anomalous} anomalous"
    return facts
