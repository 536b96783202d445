"""Telling a dead or stuck channel by its spectra."""

import functools
from typing import Any

from jaxad.features.algebra import namespace
from jaxad.features.mel import MelSettings, mel_filters

SILENT = -156.0
"""In decibels: digital silence reads just below this."""

_OFFSET_BINS = 2  # a Hann window spreads a constant over so many frequencies
_ROUNDING_DB = 100.0  # what lies this far below a constant is left by rounding or resampling it


def is_flat(spectra: Any, settings: MelSettings) -> Any:
    """Says if log-mel `[..., bands]` are those of a constant signal. Pure for a JAX array.

    >>> import numpy as np
    >>> from jaxad.features import log_mel
    >>> signals = np.stack([np.zeros(4096), np.full(4096, 0.3), 0.3 + np.sin(np.arange(4096))])
    >>> is_flat(log_mel(signals), MelSettings()).all(1).tolist()
    [True, True, False]
    """
    moving = spectra[..., _count_offset_bands(settings) :].max(-1)
    return moving < namespace(spectra).maximum(SILENT, spectra.max(-1) - _ROUNDING_DB)


@functools.cache
def _count_offset_bands(settings: MelSettings) -> int:
    """Counts the lowest bands, which a constant reaches. The top one never counts."""
    return int(mel_filters(settings)[:_OFFSET_BINS, :-1].any(0).sum())
