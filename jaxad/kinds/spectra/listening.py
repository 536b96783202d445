"""Choosing the recordings that a report shows and plays."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from jaxad.core.errors import InputError
from jaxad.core.samples import Samples
from jaxad.data.formats.files import File
from jaxad.features import MelSettings
from jaxad.kinds.views import Clip, OddClips, Scored

# The sound is inside the page, so these bound its size.
_MOST_ALARMS = 4
_MOST_SECONDS = 30


class Recordings(NamedTuple):
    """The `[samples]` files that some clips were read from."""

    files: np.ndarray

    def select(self, chosen: Any) -> "Recordings":
        return Recordings(self.files[chosen])


def odd_clips(
    mel: MelSettings, read_waveform: Callable[[File], np.ndarray], samples: Samples, scored: Scored
) -> OddClips:
    ranked = np.argsort(-scored.scores, kind="stable")
    alarms = ranked[scored.is_alarm[ranked]]
    others = ranked[~scored.is_alarm[ranked]]
    shown = round(_MOST_SECONDS * mel.sample_rate / mel.hop)
    usual = samples.data[others].band_means().mean(0) if len(others) else None

    def clip(row: int) -> Clip:
        frames = samples.data[row : row + 1].spectrograms()[0]
        start = _oddest_start(frames, usual, shown)
        since = f", from {start * mel.hop / mel.sample_rate:.0f} s" if len(frames) > shown else ""
        waveform = _waveform(read_waveform, samples, row)
        if waveform is not None:
            waveform = waveform[start * mel.hop :][: shown * mel.hop]
        title = f"{samples.ids[row]}{since}: score {scored.scores[row]:.3g}"
        return Clip(title, frames[start:][:shown], waveform)

    def blame(row: int) -> np.ndarray:
        parts = scored.explain(samples[row : row + 1])[0].clip(0)
        return parts / (parts.sum() or 1)

    return OddClips(
        [(clip(row), blame(row)) for row in alarms[:_MOST_ALARMS]],
        clip(others[len(others) // 2]) if len(others) else None,
        usual,
        mel.band_edges()[1:-1],
        mel.sample_rate,
        mel.hop / mel.sample_rate,
    )


def _oddest_start(frames: np.ndarray, usual: np.ndarray | None, length: int) -> int:
    """Of the stretch of a long clip that is farthest from what is usual."""
    if len(frames) <= length:
        return 0
    sums = np.square(frames - (frames.mean(0) if usual is None else usual)).sum(1).cumsum(0, float)
    return int((sums[length:] - sums[:-length]).argmax())


def _waveform(read: Callable[[File], np.ndarray], samples: Samples, row: int) -> np.ndarray | None:
    if samples.listing is None:
        return None
    try:
        return read(samples.listing.files[row])
    except InputError:  # it has gone since it was scored, and the pictures can do without it
        return None
