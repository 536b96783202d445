"""`jaxad export`: a model's scorer as one file that needs JAX alone."""

import argparse

from ml_collections import ConfigDict

from jaxad.cli.outputs import check_outputs
from jaxad.core import progress
from jaxad.core.config import apply_overrides
from jaxad.data.formats.own_files import SCORER
from jaxad.model.export import export
from jaxad.model.saving import load


def run(flags: argparse.Namespace, warned: list[str]) -> None:
    apply_overrides(ConfigDict(), flags.overrides)
    check_outputs(flags, SCORER)
    model = load(flags.model)
    artefact = export(model, flags.out, times=flags.times, unit=flags.unit, native=flags.native)
    progress.say(
        f"Wrote {flags.out}, which takes {' and '.join(a.str_short() for a in artefact.in_avals)}. "
        f"A score below {model.thresholds.lower:g} is normal, and one above "
        f"{model.thresholds.upper:g} an anomaly."
    )
