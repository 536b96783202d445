"""A whole clip as one row: its spectrum, its peaks, its rhythm, and how its spectrum wandered.

The same code runs in NumPy, where clips of many lengths compile nothing, and in JAX.
"""

import dataclasses
import functools
import itertools
from typing import Any, NamedTuple

import numpy as np

from jaxad.core.errors import InputError
from jaxad.features.algebra import matmul, namespace

SPECTRUM, PEAKS, RHYTHM = range(3)
"""The views of a clip, in the order that they have in a row and in a `Summary`."""

# These decide a row's width, so stored models depend on them.
SEGMENTS = 32  # of a clip, each of which gives one direction of its wander
_FLUX_GROUPS = 6  # of neighbouring bands, whose change between frames is measured
_FLUX_LAGS = (1, 2, 4)  # frames over which it is
_PEAK_GROUPS = 16  # of neighbouring bands, whose loudest frames are pooled
_RHYTHM_GROUPS = 8  # few, since every pair of them is a feature
_RHYTHM_OCTAVES = 4  # of modulation: periods of 2 to 16 frames

_PEAK_DECAY = 0.7  # the loudest three frames or so carry the weight
_QUIET = 1e-6  # dB squared: digital silence has no modulation, and no logarithm
_MOST_CORRELATION = 0.999  # Fisher's transform is infinite at 1
_LEAST_OVERLAP = 1e-12  # a constant clip has no wander to divide by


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
    def of_bands(bands: int) -> "Layout":
        """One for all clips, since its weights take longer to work out than a clip's summary."""
        return Layout(bands)

    @staticmethod
    @functools.cache
    def of_width(width: int) -> "Layout":
        """Finds the layout whose rows have this many numbers."""
        for layout in map(Layout, range(1, width // SEGMENTS + 1)):
            if layout.width == width:
                return layout
        raise InputError(f"rows of {width} numbers are not from jaxad.features.summarize_clips")

    @property
    def sizes(self) -> list[int]:
        """The number of features in each view."""
        spectrum = self.bands + len(_FLUX_LAGS) * min(self.bands, _FLUX_GROUPS)
        peaks = min(self.bands, _PEAK_GROUPS)
        groups = min(self.bands, _RHYTHM_GROUPS)
        rhythm = groups * _RHYTHM_OCTAVES + groups * (groups - 1) // 2
        return [spectrum, peaks, rhythm]

    @property
    def width(self) -> int:
        return row_width(self.sizes)

    def groups(self, count: int) -> np.ndarray:
        """Returns `[groups, bands]` weights that average neighbouring bands."""
        return _average_neighbours(self.bands, min(count, self.bands))

    @functools.cached_property
    def _unsorted_sources(self) -> list[np.ndarray]:
        """As `sources`, in the order in which the features are computed."""
        flux = self.groups(_FLUX_GROUPS)
        rhythm = self.groups(_RHYTHM_GROUPS)
        pairs = [(a + b) / 2 for a, b in itertools.combinations(rhythm, 2)]
        return [
            np.vstack([self.groups(self.bands), *[flux] * len(_FLUX_LAGS)]),
            self.groups(_PEAK_GROUPS),
            np.vstack([*[rhythm] * _RHYTHM_OCTAVES, *pairs]),
        ]

    @functools.cached_property
    def orders(self) -> list[np.ndarray]:
        """For each view, the permutation that sorts its features by their highest band."""
        return [
            np.argsort(_count_bands_needed(sources), kind="stable")
            for sources in self._unsorted_sources
        ]

    @functools.cached_property
    def sources(self) -> list[np.ndarray]:
        """For each view `[features, bands]`, with rows that add up to 1."""
        pairs = zip(self._unsorted_sources, self.orders, strict=True)
        return [sources[order] for sources, order in pairs]

    def known(self, view: int, heard: Any) -> Any:
        """Returns `[..., features]` booleans: those of a view that need only `heard` bands."""
        # The count is stored as a float, so half a band allows for its rounding.
        return _count_bands_needed(self.sources[view]) <= heard[..., None] + 0.5

    def parts_of(self, rows: Any) -> Summary:
        """Splits `[..., width]` rows into their parts."""
        bounds = np.cumsum([0, *self.sizes])
        spectrum, peaks, rhythm = (rows[..., a:b] for a, b in itertools.pairwise(bounds))
        wander_shape = (*rows.shape[:-1], SEGMENTS, self.sizes[SPECTRUM])
        wander = rows[..., bounds[-1] : -1].reshape(wander_shape)
        return Summary(spectrum, peaks, rhythm, wander, heard=rows[..., -1])

    def per_band(self, parts: Any) -> Any:
        """Shares `[..., width]` parts of scores out among the `[..., bands]`."""
        return matmul(parts[..., : sum(self.sizes)], np.vstack(self.sources))

    def crests(self, summary: Summary) -> np.ndarray:
        """Returns `[..., groups]`: by how many decibels the peaks stand above the mean."""
        levels = summary.spectrum[..., np.argsort(self.orders[SPECTRUM])[: self.bands]]
        return summary.peaks - levels @ self.sources[PEAKS].T


def row_width(sizes: list[int]) -> int:
    """Counts a row's numbers from its views' sizes: the views, the wander, and `heard`."""
    return sum(sizes) + SEGMENTS * sizes[SPECTRUM] + 1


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
    xp = namespace(frames)
    layout = Layout.of_bands(frames.shape[-1])
    heard = xp.full(frames.shape[:-2], layout.bands if heard is None else heard, frames.dtype)

    def average_bands(groups: int) -> Any:
        return matmul(frames, layout.groups(groups).T)

    levels = average_bands(_FLUX_GROUPS)
    changes = [abs(levels - _delay(levels, lag)) for lag in _FLUX_LAGS]
    series = xp.concatenate([frames, *changes], -1)[..., layout.orders[SPECTRUM]]
    spectrum = series.mean(-2)
    deviations = (series - spectrum[..., None, :]) * layout.known(SPECTRUM, heard)[..., None, :]

    peaks = _pool_peaks(average_bands(_PEAK_GROUPS))
    rhythm = _measure_rhythm(average_bands(_RHYTHM_GROUPS))[..., layout.orders[RHYTHM]]
    wander = _measure_wander(deviations).reshape(*heard.shape, SEGMENTS * layout.sizes[SPECTRUM])
    return xp.concatenate([spectrum, peaks, rhythm, wander, heard[..., None]], -1)


@functools.cache
def _average_neighbours(bands: int, groups: int) -> np.ndarray:
    parts = np.array_split(np.eye(bands, dtype=np.float32), groups)
    return np.stack([part.mean(0) for part in parts])


def _count_bands_needed(sources: np.ndarray) -> np.ndarray:
    """For each of `[features, bands]`, the number of bands up to its highest."""
    return sources.shape[1] - (sources[:, ::-1] > 0).argmax(1)


def _delay(series: Any, lag: int) -> Any:
    """Shifts along the frames and wraps round, which suits a length that an export leaves open."""
    xp = namespace(series)
    length = series.shape[-2]
    return xp.take(series, (xp.arange(length) - lag) % length, axis=-2)


def _measure_wander(deviations: Any) -> Any:
    """Each segment's pull on the mean, with the strong directions kept and the faint ones faded.

    The strong ones are passing noises. The faint ones are chance, and would hide a fault.
    """
    xp = namespace(deviations)
    length = deviations.shape[-2]
    is_in_segment = xp.arange(length) * SEGMENTS // length == xp.arange(SEGMENTS)[:, None]
    pulls = matmul(is_in_segment.astype(deviations.dtype), deviations) / length
    overlaps = matmul(pulls, pulls.mT)
    strength = xp.sqrt((overlaps**2).sum((-2, -1), keepdims=True) + _LEAST_OVERLAP)
    return matmul(overlaps, pulls) / strength


def _pool_peaks(levels: Any) -> Any:
    """Weighted rank pooling (Guan et al., 2023) over the frames of `[..., frames, groups]`."""
    xp = namespace(levels)
    weights = _PEAK_DECAY ** xp.arange(levels.shape[-2]).astype(levels.dtype)
    loudest_first = -xp.sort(-levels, axis=-2)
    return (weights[:, None] * loudest_first).sum(-2) / weights.sum()


def _measure_rhythm(levels: Any) -> Any:
    """Each group's log power in octaves of modulation, and then the pairs' correlations."""
    xp = namespace(levels)
    powers = []
    faster = levels
    for octave in range(_RHYTHM_OCTAVES):  # a Haar wavelet, from the fastest modulation down
        slower = (faster + _delay(faster, 2**octave)) / 2
        powers.append(xp.log(((faster - slower) ** 2).mean(-2) + _QUIET))
        faster = slower

    steps = levels - _delay(levels, 1)
    steps = steps / xp.sqrt((steps**2).sum(-2, keepdims=True) + _QUIET)
    first, second = np.triu_indices(steps.shape[-1], 1)
    correlations = (steps[..., first] * steps[..., second]).sum(-2)
    return xp.concatenate([*powers, xp.arctanh(_MOST_CORRELATION * correlations)], -1)
