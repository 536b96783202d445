"""Work that today's jaxad and an earlier release do with the same lines."""

import functools

import jax
import workloads as work
from workloads import Timed

import jaxad
from jaxad import detectors


def table_scoring() -> Timed:
    """The default for tables, fitted off the clock."""
    references, rows, auroc = work.table()
    blend = detectors.blend()
    state = blend.fit(jax.random.key(0), references)
    jax.clear_caches()
    return lambda: functools.partial(auroc, jaxad.score_all(blend, state, rows))
