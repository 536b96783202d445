"""A whole clip as one row: its spectrum, its peaks, its rhythm, and how its spectrum wandered.

The same code runs in NumPy, where clips of many lengths compile nothing, and in JAX.
"""

import dataclasses
import functools
import itertools
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from jaxad.core.errors import InputError

SEGMENTS = 32
_FLUX_GROUPS, _FLUX_LAGS = 6, (1, 2, 4)
_PEAK_GROUPS, _PEAK_DECAY = 16, 0.7  # the loudest three frames or so carry the weight
_RHYTHM_GROUPS, _RHYTHM_OCTAVES = 8, 4
_QUIET = 1e-6  # dB squared: digital silence has no modulation, and no logarithm


class Summary(NamedTuple):
    """The parts of some rows.

    Attributes:
        spectrum: `[..., features]`, each band's mean, and the mean change from frame to frame.
        peaks: `[..., features]`, the level of the loudest frames, in groups of bands.
        rhythm: `[..., features]`, each group's modulation spectrum in octaves, and how closely
            each two groups move together.
        wander: `[..., SEGMENTS, features]`, the directions in which `spectrum` moved in the clip.
        heard: `[...]`, how many bands, from the lowest up, the recording could hold.
    """

    spectrum: Any
    peaks: Any
    rhythm: Any
    wander: Any
    heard: Any


@dataclasses.dataclass(frozen=True)
class Layout:
    """Which bands each feature is made from. In each view the features rise in frequency."""

    bands: int

    @staticmethod
    @functools.cache
    def of_width(width: int) -> "Layout":
        for layout in map(Layout, range(1, width // SEGMENTS + 1)):
            if layout.width == width:
                return layout
        raise InputError(f"rows of {width} numbers are not from jaxad.features.summarize_clips")

    @property
    def sizes(self) -> list[int]:
        flux, peaks, rhythm = (
            min(self.bands, groups) for groups in (_FLUX_GROUPS, _PEAK_GROUPS, _RHYTHM_GROUPS)
        )
        spectrum = self.bands + len(_FLUX_LAGS) * flux
        return [spectrum, peaks, rhythm * _RHYTHM_OCTAVES + rhythm * (rhythm - 1) // 2]

    @property
    def width(self) -> int:
        return sum(self.sizes) + SEGMENTS * self.sizes[0] + 1

    def groups(self, count: int) -> np.ndarray:
        """`[groups, bands]`, which averages neighbouring bands."""
        parts = np.array_split(np.eye(self.bands, dtype=np.float32), min(count, self.bands))
        return np.stack([part.mean(0) for part in parts])

    @functools.cached_property
    def _unsorted(self) -> list[np.ndarray]:
        flux, rhythm = self.groups(_FLUX_GROUPS), self.groups(_RHYTHM_GROUPS)
        pairs = [(a + b) / 2 for a, b in itertools.combinations(rhythm, 2)]
        return [
            np.vstack([self.groups(self.bands), *[flux] * len(_FLUX_LAGS)]),
            self.groups(_PEAK_GROUPS),
            np.vstack([*[rhythm] * _RHYTHM_OCTAVES, *pairs]),
        ]

    @functools.cached_property
    def orders(self) -> list[np.ndarray]:
        return [np.argsort(_bands_needed(view), kind="stable") for view in self._unsorted]

    @functools.cached_property
    def sources(self) -> list[np.ndarray]:
        """For each view `[features, bands]`, with rows that add up to 1."""
        return [view[order] for view, order in zip(self._unsorted, self.orders, strict=True)]

    def known(self, view: int, heard: Any) -> Any:
        """`[..., features]` booleans: those of a view that need no band above the `heard`."""
        return _bands_needed(self.sources[view]) <= heard[..., None] + 0.5

    def parts_of(self, rows: Any) -> Summary:
        bounds = np.cumsum([0, *self.sizes])
        views = [rows[..., start:stop] for start, stop in itertools.pairwise(bounds)]
        wander = rows[..., bounds[-1] : -1].reshape(*rows.shape[:-1], SEGMENTS, self.sizes[0])
        return Summary(views[0], views[1], views[2], wander, rows[..., -1])

    def per_band(self, parts: Any) -> Any:
        """`[..., width]` parts of scores to `[..., bands]`."""
        return product(parts[..., : sum(self.sizes)], np.vstack(self.sources))

    def crests(self, summary: Summary) -> np.ndarray:
        """`[..., groups]`: by how many decibels the peaks stand above the mean."""
        levels = summary.spectrum[..., np.argsort(self.orders[0])[: self.bands]]
        return summary.peaks - levels @ self.sources[1].T


def summarize_clips(frames: Any, heard: Any = None) -> Any:
    """Turns clips into the rows that `detectors.whole_clip` takes. It is pure for a JAX array.

    Args:
        frames: `[..., frames, bands]` in decibels, with any numbers of both.
        heard: `[...]`, how many bands, from the lowest up, are real. By default all.

    Returns:
        `[..., width]`, where the width follows from the bands alone.

    Examples:
        >>> summarize_clips(np.zeros((3, 313, 64), np.float32)).shape
        (3, 2783)
    """
    xp, layout = namespace(frames), Layout(frames.shape[-1])
    heard = xp.full(frames.shape[:-2], layout.bands if heard is None else heard, frames.dtype)
    flux = product(frames, layout.groups(_FLUX_GROUPS).T)
    changes = [abs(flux - _delayed(flux, lag)) for lag in _FLUX_LAGS]
    series = xp.concatenate([frames, *changes], -1)[..., layout.orders[0]]
    spectrum = series.mean(-2)
    wander = _wander((series - spectrum[..., None, :]) * layout.known(0, heard)[..., None, :])
    views = [
        spectrum,
        _peaks(product(frames, layout.groups(_PEAK_GROUPS).T)),
        _rhythm(product(frames, layout.groups(_RHYTHM_GROUPS).T))[..., layout.orders[2]],
        wander.reshape(*heard.shape, SEGMENTS * layout.sizes[0]),
    ]
    return xp.concatenate([*views, heard[..., None]], -1)


def namespace(array: Any) -> Any:
    return np if isinstance(array, np.ndarray) else jnp


def product(a: Any, b: Any) -> Any:
    """A TPU would multiply in bfloat16."""
    is_on_host = namespace(a) is np and namespace(b) is np
    return a @ b if is_on_host else jnp.matmul(a, b, precision="highest")


def _bands_needed(sources: np.ndarray) -> np.ndarray:
    return sources.shape[1] - (sources[:, ::-1] > 0).argmax(1)


def _delayed(series: Any, lag: int) -> Any:
    """It wraps round, and so suits any length, even one that `jax.export` leaves open."""
    xp, length = namespace(series), series.shape[-2]
    return xp.take(series, (xp.arange(length) - lag) % length, axis=-2)


def _wander(deviations: Any) -> Any:
    """Each segment's pull on the mean, with the strong directions kept and the faint ones faded.

    The strong ones are passing noises. The faint ones are chance, and would hide a fault.
    """
    xp, length = namespace(deviations), deviations.shape[-2]
    is_in = xp.arange(length) * SEGMENTS // length == xp.arange(SEGMENTS)[:, None]
    pulls = product(is_in.astype(deviations.dtype), deviations) / length
    overlaps = product(pulls, pulls.mT)
    return product(overlaps, pulls) / xp.sqrt((overlaps**2).sum((-2, -1), keepdims=True) + 1e-12)


def _peaks(levels: Any) -> Any:
    """Weighted rank pooling (Guan et al., 2023)."""
    xp = namespace(levels)
    weights = _PEAK_DECAY ** xp.arange(levels.shape[-2]).astype(levels.dtype)
    return -(weights[:, None] * xp.sort(-levels, axis=-2)).sum(-2) / weights.sum()


def _rhythm(levels: Any) -> Any:
    xp, steps = namespace(levels), levels - _delayed(levels, 1)
    powers = []
    for octave in range(_RHYTHM_OCTAVES):  # a Haar wavelet, from the fastest modulation down
        slower = (levels + _delayed(levels, 2**octave)) / 2
        powers.append(xp.log(((levels - slower) ** 2).mean(-2) + _QUIET))
        levels = slower
    steps = steps / xp.sqrt((steps**2).sum(-2, keepdims=True) + _QUIET)
    first, second = np.triu_indices(steps.shape[-1], 1)
    together = (steps[..., first] * steps[..., second]).sum(-2)
    return xp.concatenate([*powers, xp.arctanh(0.999 * together)], -1)
