"""The default for thermal stills: each picture against the healthy ones that look most like it."""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import chex
import jax
import jax.numpy as jnp
import numpy as np
import scipy

from jaxad.core.detector import Detector, Reading
from jaxad.core.errors import InputError, check_positive
from jaxad.core.rows import RowsWith, map_rows
from jaxad.detectors.images.shared import check_video, on_raw_frames
from jaxad.detectors.nearest import by_euclid
from jaxad.features import Scaler, Video
from jaxad.features.resizing import resize, shape_within, smooth
from jaxad.features.scaling import choose_scale
from jaxad.thresholds.first import FirstThreshold
from jaxad.thresholds.strategies import Fitted, Training, by_held_back_samples

SIGNALS = ("hot", "cold", "level", "peak", "spot")
"""Against the look-alikes, place by place; and then against all the healthy pictures."""

LOOK_ALIKES = 32
MOST_PICTURES = 4096

_COMPARED_PIXELS = 4096  # finer detail does not line up from one picture to the next
_MOST_NUMBERS = 2**22  # in the references, which bounds the state to 16 MB
_PICTURES_PER_LOOK_ALIKE = 4  # a small history may still show several sorts of thing
_FEWEST_LOOK_ALIKES = 6  # fewer have no spread to speak of
_BLUR = 0.7  # pixels; takes out the sensor's noise, and leaves a spot of two pixels
_SPOT_SURROUND = 1.5  # pixels; a spot is what a blur this wide takes away
# Load, sun and wind scale a healthy picture's contrast, but a fault raises it too. So a picture
# is divided by this power of its contrast: 0 would keep all of that, and 1 none.
_CONTRAST_POWER = 0.5
# Faults tend to be warm, so a picture is about a tenth more suspect for each standard deviation by
# which its level is above the healthy pictures'. The bound leaves gross levels to their own signal.
_WARMTH_WEIGHT = 0.1
_MOST_WARMTH = 3.0
_LEAST_PEAK = 0.1  # of the departures; a copy of all its look-alikes has none
# Floors, as shares of the usual value, so that what never varied does not decide everything.
_LEAST_CONTRAST = 0.05
_LEAST_PLACE_SCALE = 0.25
_LEAST_SPREAD = 0.5
_LEAST_MARGIN = 1e-4  # of the pixels' size, where all the healthy pictures agree
# A signal's limit is a quantile: a far one for all but `hot`, since healthy pictures that are odd
# in those ways would otherwise set the threshold. It is held within so many robust deviations of
# the median: a small history has no such quantile, and faults in a history would set it.
_LIMIT_QUANTILES = (0.99, 0.999, 0.999, 0.999, 0.999)
_DEVIATION_QUANTILE = 0.84
_LEAST_DEVIATIONS = 2.5
_MOST_DEVIATIONS = np.array([5, 10, 10, 10, 10])  # faults in a history raise `hot` the most
# Most faults are hot, so the other signals count only once they are past their limits.
_HANDICAPS = np.array([0, 0.5, 0.5, 0.5, 0.5], np.float32)
_KNEE = 4.0  # of the softplus that keeps scores positive, and hardly bends them near the limit
_ROUNDS = 4  # of judging a history among itself
_TRUSTED = 0.75  # of its pictures, from which the next round learns
_HANDICAPS_IN_DEVIATIONS = np.array([0, 2, 2, 2, 2])  # as `_HANDICAPS`, for the same reason
_LEAST_DEVIATION = 0.05  # of a signal's margin, where most pictures tie


class Album(NamedTuple):
    """Healthy pictures, as far as they are kept.

    Attributes:
        patterns: `[pictures, h, w]`, each small, less its level, and scaled place by place.
        gains: `[pictures]`, by which each was divided.
        measures: `[pictures, 3]`, each one's level, peak and sharpest spot, in its own unit.
    """

    patterns: chex.Array
    gains: chex.Array
    measures: chex.Array


class StillsState(NamedTuple):
    """What `stills` learns.

    Attributes:
        least_contrast: is added to each picture's.
        scaler: of a pattern's `[h, w]` places.
        album: the references.
        least_spread: is added to that of the look-alikes.
        level: the healthy pictures' median level.
        level_spread: its robust standard deviation.
        usual: `[signals]`, their medians.
        margins: `[signals]`, from those to the limits.
    """

    least_contrast: chex.Array
    scaler: Scaler
    album: Album
    least_spread: chex.Array
    level: chex.Array
    level_spread: chex.Array
    usual: chex.Array
    margins: chex.Array


class Inspection(NamedTuple):
    """How some pictures differ from the healthy ones.

    Attributes:
        departures: `[pictures, h, w]` from the look-alikes' mean, in their standard deviations.
        maps: `[pictures, signals, height, width]`: 0 at a signal's median, and 1 at its limit.
        expected: `[pictures, height, width]`, the look-alikes' mean at the picture's own level, if
            that is a healthy one.
    """

    departures: jax.Array
    maps: jax.Array
    expected: jax.Array


def stills(*, look_alikes: int = LOOK_ALIKES, most_pictures: int = MOST_PICTURES) -> Detector:
    """Makes a detector of thermal stills, which needs no training steps and no download.

    A picture's median is its level, and the rest its contrast. The contrast is compared, place by
    place, with that of the most similar healthy pictures, in units of how much those differ there.
    The hottest place and the departure over all places give the score, and a warm level adds a
    little. Four more signals take over once they are well past what healthy pictures reach: the
    coldest place, the level, the peak above the level, and the sharpest hot spot. The last three
    hold however the camera was aimed.

    Its `update` adds pictures up to `most_pictures`, and from then on replaces a share of them.

    Args:
        look_alikes: how many healthy pictures each is compared with; fewer in a small history.
        most_pictures: how many to keep, chosen at random; fewer if they are large. Whoever has
            the state can see them, at up to about 4,096 pixels.

    Returns:
        A detector whose `fit` takes a `Video`, and gives a `StillsState`. Healthy pictures seldom
        score above 1, and a score is the peak of its map.

    Examples:
        >>> rng = np.random.default_rng(0)
        >>> pictures = rng.uniform(10, 40, (101, 1, 1)) + rng.normal(0, 0.2, (101, 12, 12))
        >>> pictures[100, 3, 8] += 5
        >>> detector = stills()
        >>> state = detector.fit(jax.random.key(0), Video.of(pictures[:100]))
        >>> stretch, _ = next(Video.of(pictures[100:]).stretches(1))
        >>> divmod(int(detector.explain(state, stretch).argmax()), 12)
        (3, 8)
    """
    check_positive(look_alikes=look_alikes, most_pictures=most_pictures)

    def fit(key: jax.Array, video: Video) -> StillsState:
        return fit_stills(choose_references(key, video, most_pictures), look_alikes)

    def read(state: StillsState, pictures: jax.Array) -> Reading:
        return reading_of(inspect(state, pictures, look_alikes))

    def update(key: jax.Array, state: StillsState, video: Video, share: float) -> StillsState:
        if not 0 <= share <= 1:
            raise InputError(f"share must be from 0 to 1, not {share:g}")
        if share == 0:
            return state
        count = len(state.album.gains)
        capacity = max(count, _capacity(video, most_pictures))
        room = max(capacity - count, math.ceil(share * capacity))
        new_key, old_key = jax.random.split(key)
        added = _collect(video[_sample(new_key, len(video), room)], state.least_contrast)
        added = added._replace(patterns=_standardize(state.scaler, added.patterns))
        kept = _sample(old_key, count, capacity - len(added.gains))
        album = jax.tree.map(lambda old, new: np.concatenate([old[kept], new]), state.album, added)
        return _with_limits(state.least_contrast, state.scaler, album, look_alikes)

    return on_raw_frames(fit, read)._replace(update=update)


def fit_with_threshold(key: jax.Array, training: Training, target: FirstThreshold) -> Fitted:
    """Sets the threshold on held-back pictures, but not below the limits if those are too few.

    The highest of a dozen scores is often a common one. Raising it breaks no promise.
    """
    fitted = by_held_back_samples(key, training, target)
    held_back = training.is_normal.sum() - len(fitted.trained_on)
    if target.alpha is not None or held_back * target.rate >= 1 or fitted.thresholds.upper >= 1:
        return fitted
    return fitted._replace(thresholds=dataclasses.replace(fitted.thresholds, lower=1.0, upper=1.0))


def choose_references(key: jax.Array, video: Video, most_pictures: int) -> Video:
    """Draws as many of the pictures as a state may keep."""
    check_video(video)
    return video[_sample(key, len(video), _capacity(video, most_pictures))]


def fit_stills(references: Video, look_alikes: int) -> StillsState:
    """Learns from these pictures, and keeps them all."""
    contrasts = map_rows(_measure_contrast, references.frames)
    least_contrast = _LEAST_CONTRAST * choose_scale(contrasts.mean(), np.median(contrasts))
    album = _collect(references, least_contrast)
    mean = album.patterns.mean(0)
    deviation = album.patterns.std(0)
    typical = choose_scale(abs(mean).mean(), deviation.mean())
    scaler = Scaler(mean, np.hypot(deviation, _LEAST_PLACE_SCALE * typical))
    album = album._replace(patterns=_standardize(scaler, album.patterns))
    return _with_limits(least_contrast, scaler, album, look_alikes)


@functools.partial(jax.jit, static_argnums=(2, 3))
def inspect(
    state: StillsState, pictures: jax.Array, look_alikes: int, are_references: bool = False
) -> Inspection:
    """Inspects `[pictures, height, width]`. A reference is left out of its own look-alikes."""
    shape: Any = pictures.shape[1:]
    levels, contrast, spots = _split(pictures)
    patterns, _ = _make_patterns(pictures, levels, state.least_contrast)
    patterns = _standardize(state.scaler, patterns)
    nearest = _find_look_alikes(state.album.patterns, patterns, look_alikes, are_references)
    alike = jnp.asarray(state.album.patterns)[nearest]
    departures = _depart(patterns, alike, state.least_spread)

    level_gaps = levels - state.level
    hot = _enlarge(_weigh_heat(departures, level_gaps / state.level_spread), shape)
    cold = _enlarge(-departures, shape)
    signals = jnp.stack(
        [hot, cold, jnp.broadcast_to(abs(level_gaps), hot.shape), contrast, spots], 1
    )
    maps = (signals - state.usual[:, None, None]) / state.margins[:, None, None]

    gains = jnp.asarray(state.album.gains)[nearest][..., None, None]
    expected = ((alike * state.scaler.scale + state.scaler.mean) * gains).mean(1)
    is_level_odd = maps[:, SIGNALS.index("level"), :1, :1] > 1
    expected = resize(expected, shape) + jnp.where(is_level_odd, state.level, levels)
    return Inspection(departures, maps, expected)


def inspect_all(
    describe: Callable[[Inspection], jax.Array],
    state: StillsState,
    references: Video,
    video: Video,
    look_alikes: int,
) -> np.ndarray:
    """Describes each picture. One of the state's `references` is judged by the others."""
    is_reference = np.isin(video.positions, references.positions)
    rows = {}
    for are_references in np.unique(is_reference).tolist():
        function = functools.partial(_inspect_and, describe, look_alikes, are_references, state)
        rows[are_references] = map_rows(function, video[is_reference == are_references].frames)
    return np.concatenate(list(rows.values()))[np.argsort(np.argsort(is_reference, kind="stable"))]


def judge_among_themselves(key: jax.Array, video: Video) -> np.ndarray:
    """Scores a history that may hold faults: `[pictures]`, in robust standard deviations.

    Like faults are each other's look-alikes. So each round learns from the pictures that the one
    before found least suspect, and more of the faults stand out.
    """
    trusted = video
    for _ in range(_ROUNDS):
        references = choose_references(key, trusted, MOST_PICTURES)
        state = fit_stills(references, LOOK_ALIKES)
        signals = inspect_all(_find_signals, state, references, video, LOOK_ALIKES)
        median, quartile = np.quantile(signals, [0.5, 0.75], axis=0)
        deviation = np.maximum((quartile - median) / scipy.special.ndtri(0.75), _LEAST_DEVIATION)
        scores = ((signals - median) / deviation - _HANDICAPS_IN_DEVIATIONS).max(1)
        least_suspect = np.argsort(scores, kind="stable")[: math.ceil(_TRUSTED * len(video))]
        trusted = video[np.sort(least_suspect)]
    return scores


@functools.partial(jax.jit, static_argnums=(0, 1, 2))
def _inspect_and(
    describe: Callable[[Inspection], jax.Array],
    look_alikes: int,
    are_references: bool,
    state: StillsState,
    pictures: jax.Array,
) -> jax.Array:
    return describe(inspect(state, pictures, look_alikes, are_references))


def _find_signals(inspection: Inspection) -> jax.Array:
    """`[pictures, signals]`."""
    return find_peaks(inspection.maps)


def find_peaks(maps: jax.Array) -> jax.Array:
    """The highest value of each of `[..., h, w]` maps."""
    return _take_highest(jax.lax.collapse(maps, maps.ndim - 2), -1)


def _take_highest(values: jax.Array, axis: int) -> jax.Array:
    """As `max`, whose gradient is NaN if the compiler rounds the values in two ways."""
    return jnp.take_along_axis(values, values.argmax(axis, keepdims=True), axis).squeeze(axis)


def reading_of(inspection: Inspection) -> Reading:
    """Takes the strongest signal at each place for the map, and its peak for the score."""
    strongest = _take_highest(inspection.maps - _HANDICAPS[:, None, None], 1)
    anomaly_map = jax.nn.softplus(_KNEE * strongest) / _KNEE
    signals = dict(zip(SIGNALS, _find_signals(inspection).T, strict=True))
    return Reading(find_peaks(anomaly_map), anomaly_map, inspection.expected, signals)


def _capacity(video: Video, most_pictures: int) -> int:
    pixels = math.prod(shape_within(video.frame_shape, _COMPARED_PIXELS))
    return min(most_pictures, _MOST_NUMBERS // pixels)


def _sample(key: jax.Array, count: int, most: int) -> np.ndarray:
    """Draws at most so many of `count` positions, and sorts them."""
    rng = np.random.default_rng(np.asarray(jax.random.key_data(key)))
    return np.sort(rng.permutation(count)[:most])


def _split(pictures: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
    """The `[pictures, 1, 1]` levels; and at full size, the contrast and the spots in it."""
    levels = _find_levels(pictures)
    contrast = smooth(pictures - levels, _BLUR)
    return levels, contrast, contrast - smooth(contrast, _SPOT_SURROUND)


def _shrink(pictures: jax.Array) -> jax.Array:
    shape: Any = pictures.shape[1:]
    return resize(pictures, shape_within(shape, _COMPARED_PIXELS))


def _find_levels(pictures: jax.Array) -> jax.Array:
    return jnp.median(_shrink(pictures), (1, 2), keepdims=True)


@jax.jit
def _measure_contrast(pictures: jax.Array) -> jax.Array:
    return abs(_shrink(pictures - _find_levels(pictures))).mean((1, 2))


def _make_patterns(pictures: jax.Array, levels: jax.Array, least_contrast: Any) -> tuple[Any, Any]:
    """The `[pictures, h, w]` patterns before their places are scaled, and `[pictures]` gains."""
    small = _shrink(pictures - levels)
    gains = (abs(small).mean((1, 2)) + least_contrast) ** _CONTRAST_POWER
    return smooth(small, _BLUR) / gains[:, None, None], gains


@jax.jit
def _describe(least_contrast: Any, pictures: jax.Array) -> Album:
    levels, contrast, spots = _split(pictures)
    measures = jnp.stack([part.max((1, 2)) for part in (levels, contrast, spots)], 1)
    return Album(*_make_patterns(pictures, levels, least_contrast), measures)


def _collect(video: Video, least_contrast: Any) -> Album:
    """Describes every picture, on the host. The patterns' places are not scaled yet."""
    parts = []
    for stretch, count in video.stretches():
        padded = jax.device_get(_describe(np.float32(least_contrast), stretch.frames))
        parts.append([field[:count] for field in padded])
    return Album(*map(np.concatenate, zip(*parts, strict=True)))


def _standardize(scaler: Scaler, patterns: Any) -> Any:
    return (patterns - scaler.mean) / scaler.scale


def _find_look_alikes(
    references: Any, patterns: jax.Array, look_alikes: int, are_references: bool
) -> jax.Array:
    """`[pictures, look-alikes]` positions among the `[references, h, w]`."""
    total = len(references)
    affordable = max(_FEWEST_LOOK_ALIKES, total // _PICTURES_PER_LOOK_ALIKE)
    count = max(1, min(look_alikes, affordable, total - 1))
    skipped = int(are_references and total > 1)
    size = math.prod(patterns.shape[1:])
    rows = patterns.reshape(patterns.shape[0], size)
    return by_euclid(references.reshape(total, size), count + skipped, rows)[:, skipped:]


def _depart(patterns: jax.Array, alike: jax.Array, least_spread: Any) -> jax.Array:
    """`[pictures, h, w]` from the mean of their `[pictures, look-alikes, h, w]`, in deviations."""
    return (patterns - alike.mean(1)) / jnp.sqrt(alike.var(1) + least_spread**2)


def _weigh_heat(departures: jax.Array, warmth: jax.Array) -> jax.Array:
    """Scales each `[h, w]` map, so that its peak is the geometric mean of its peak and its RMS.

    `warmth` is `[pictures, 1, 1]`, the level in deviations from the healthy pictures' median.
    """
    peak = jnp.maximum(find_peaks(departures), _LEAST_PEAK)[:, None, None]
    rms = jnp.sqrt((departures**2).mean((1, 2), keepdims=True) + _LEAST_PEAK**2)
    boost = jnp.exp(_WARMTH_WEIGHT * warmth.clip(-_MOST_WARMTH, _MOST_WARMTH))
    return departures * jnp.sqrt(rms / peak) * boost


def _enlarge(maps: jax.Array, shape: tuple[int, int]) -> jax.Array:
    """Repeats pixels, which keeps a map's peak as it is."""
    return jax.image.resize(maps, (maps.shape[0], *shape), "nearest")


@functools.partial(jax.jit, static_argnums=0)
def _measure_spread(look_alikes: int, references: jax.Array, patterns: jax.Array) -> jax.Array:
    """`[pictures]`: for some of the references, how much their look-alikes typically differ."""
    alike = references[_find_look_alikes(references, patterns, look_alikes, True)]
    return alike.std(1).mean((1, 2))


@functools.partial(jax.jit, static_argnums=0)
def _measure_extremes(
    look_alikes: int, references: jax.Array, least_spread: Any, batch: tuple[jax.Array, jax.Array]
) -> jax.Array:
    """`[pictures, 2]`, the signals `hot` and `cold`, from some references' patterns and warmth."""
    patterns, warmth = batch
    alike = references[_find_look_alikes(references, patterns, look_alikes, True)]
    departures = _depart(patterns, alike, least_spread)
    hot = _weigh_heat(departures, warmth[:, None, None])
    return jnp.stack([hot.max((1, 2)), -departures.min((1, 2))], 1)


def _with_limits(
    least_contrast: Any, scaler: Scaler, album: Album, look_alikes: int
) -> StillsState:
    """Makes the state, by judging each reference against the others."""
    patterns = np.asarray(album.patterns)
    references = jnp.asarray(patterns)
    spreads = map_rows(functools.partial(_measure_spread, look_alikes, references), patterns)
    least_spread = np.float32(_LEAST_SPREAD * choose_scale(spreads.mean(), np.median(spreads)))

    levels, peaks, spots = np.asarray(album.measures).T
    least_margin = _LEAST_MARGIN * choose_scale(abs(levels).mean() + abs(peaks).mean(), 0.0)
    level = np.median(levels)
    level_spread = max(scipy.stats.median_abs_deviation(levels, scale="normal"), least_margin)
    warmth = ((levels - level) / level_spread).astype(np.float32)
    measure = functools.partial(_measure_extremes, look_alikes, references, least_spread)
    extremes = map_rows(measure, RowsWith(patterns, warmth))

    signals = np.column_stack([extremes, abs(levels - level), peaks, spots])
    usual, margins = _find_limits(signals)
    margins = np.maximum(margins, [_LEAST_PEAK, _LEAST_PEAK, *[least_margin] * 3])
    state = StillsState(
        least_contrast, scaler, album, least_spread, level, level_spread, usual, margins
    )
    return jax.tree.map(lambda leaf: jnp.asarray(leaf, jnp.float32), state)


def _find_limits(signals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The medians of `[pictures, signals]`, and the margins from there to their limits."""
    usual, upper = np.quantile(signals, [0.5, _DEVIATION_QUANTILE], axis=0)
    limits = np.quantile(signals, _LIMIT_QUANTILES, axis=0).diagonal()
    deviations = upper - usual
    least = _LEAST_DEVIATIONS * deviations
    return usual, np.clip(limits - usual, least, _MOST_DEVIATIONS * deviations)
