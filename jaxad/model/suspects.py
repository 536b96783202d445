"""Which samples refining removes. `refine` and `fit` both ask here, so they cannot disagree."""

import functools

import jax
import numpy as np

from jaxad.core import progress
from jaxad.core.detector import Detector
from jaxad.core.errors import InputError
from jaxad.core.samples import Samples
from jaxad.usdr.recipe import DEFAULT, Recipe
from jaxad.usdr.refinement import Refinement, check_share_removed, decide, score_machines


def find_suspects(
    key: jax.Array,
    samples: Samples,
    member: Detector | None = None,
    rate: float | None = None,
    cutoff: float | None = None,
    recipe: Recipe = DEFAULT,
) -> Refinement:
    """Judges each machine as its kind does.

    A sample with no reading scores zero, or above all others where it may be a fault.
    """
    kind = samples.preprocessing
    samples = samples.within_range()
    score_machine = functools.partial(kind.score_suspects, key, member=member, recipe=recipe)
    scores = np.zeros(len(samples), np.float32)
    scores[~samples.is_blank] = score_machines(score_machine, kind.inputs(samples.without_blanks()))
    if kind.traits.blanks_alarm:
        scores[samples.is_blank] = max(scores.max(), recipe.cutoff) + 1
    if rate is not None or cutoff is not None:
        return decide(scores, rate, cutoff)

    refinement = decide(scores, cutoff=recipe.cutoff)
    for unit, rows in order_by_machine(samples).items():
        read = rows[~samples.is_blank[rows]]
        check_share_removed(refinement.take(read), samples.ids[read], unit or "the samples")
    return refinement


def order_by_machine(samples: Samples) -> dict[str, np.ndarray]:
    """Each machine's samples in time order, but for those that are only empty rows."""
    kind = samples.preprocessing
    samples = samples.within_range()
    judged = np.flatnonzero(~samples.is_blank | kind.traits.blanks_alarm)
    machines = [judged[rows] for rows in kind.inputs(samples[judged]).of_each_unit() if len(rows)]
    return {samples.unit_of(rows[0]): rows for rows in machines}


def choose_normal(
    key: jax.Array, samples: Samples, rate: float | None, cutoff: float | None
) -> np.ndarray:
    """`[samples]` booleans for those that `fit` learns from."""
    keep = find_suspects(key, samples, rate=rate, cutoff=cutoff).keep
    progress.say(f"Refining removed {(~keep).sum()} samples ({1 - keep.mean():.1%}).")
    if not keep.any():
        raise InputError(f"a cutoff of {cutoff} keeps no sample")
    return keep
