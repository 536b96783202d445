"""Tests of whether samples in time order are independent, which every guarantee assumes.

Each signal is replaced by the normal quantiles of its ranks, with ties broken at random. If the
samples are independent, it is then a shuffle of the same numbers whatever their distribution, so
one set of p-values serves heavy tails, counts and one-hot columns alike.
"""

import zlib
from typing import NamedTuple

import numpy as np
import scipy

LEVEL = 0.02
"""The chance of calling independent samples dependent. Features and scores each spend it once."""

TOO_FEW = "are too few to be checked for independence"

_FEWEST_SAMPLES = 8  # with fewer, even a perfect trend could be chance
_MOST_CELLS, _FEWEST_KEPT, _MOST_KEPT, _STRETCHES = 2**19, 2**12, 2**18, 32  # these bound the cost
_MOST_MIXED_FEATURES = 256
_ROUNDING = 1e-11  # a direction with less of the variance is an exact relation in float32
_CLOSE_CORRELATION, _WAVES_OF_A_DRIFT, _SHORTEST_STRETCH = 0.5, 4, 8  # these choose the words
_CLOSELY, _LOOSELY = "follow one another closely in time", "depend on their neighbours in time"
_DRIFT = "drift over time"


class _Finding(NamedTuple):
    p_value: float
    """Corrected for all that its test looked at."""
    reason: str


def dependence_in(
    values: np.ndarray, sequences: list[np.ndarray], level: float = LEVEL
) -> str | None:
    """Says how samples depend on one another, if they do so beyond chance.

    It tests the level and the spread of each feature, of each principal direction and of the
    distance from the mean: for correlation at any lag, for slow movement on any time scale, and for
    extremes that come in bursts. Of a large table it reads stretches that are spread through it.

    Args:
        values: `[samples, features]`, or `[samples]`. NaN counts as the feature's mean.
        sequences: the positions of the samples to test, in time order, for each day or machine.
            They are put end to end, so that an offset between them is dependence too.
        level: the most chance of a reason for independent samples.

    Returns:
        Words that complete "the samples ...", or None. Under 8 samples give `TOO_FEW`.

    Examples:
        >>> noise = np.random.default_rng(0).normal(size=(500, 3))
        >>> dependence_in(noise, [np.arange(500)]) is None
        True
        >>> dependence_in(noise.cumsum(0), [np.arange(500)])
        'follow one another closely in time'
    """
    order = np.concatenate([np.zeros(0, int), *sequences])
    if len(order) < _FEWEST_SAMPLES:
        return TOO_FEW
    features = _standardised(values[affordable(order, values[0].size)])
    if not len(features):
        return None
    directions = _whitened(features)
    distance = np.square(directions).sum(0, keepdims=True)
    ranks = _ranks(np.vstack([features, directions, distance]) if len(features) > 1 else features)
    levels, spreads = _normal_scores(ranks)
    signals = np.vstack([levels, spreads])
    is_direction = np.arange(len(ranks)) >= len(ranks) - 1 - len(directions)

    neighbours, other_lags = _serial_correlation(signals)
    findings = [
        _slow_movement(signals),
        _slow_movement_together(levels[is_direction]),
        _trend(levels),
        neighbours,
        other_lags,
        _bursts(ranks[-1]),
    ]
    found = [each.reason for each in findings if each.p_value * len(findings) <= level]
    return _CLOSELY if _CLOSELY in found else next(iter(found), None)


def dependence_across(
    values: np.ndarray, groups: np.ndarray, order: np.ndarray, level: float = LEVEL
) -> str | None:
    """Says whether groups that take turns in time, such as machines, rise and fall together.

    Neighbours in time from two groups are multiplied, each less its group's mean. The sum for a
    pair of groups is one term, so dependence within a group is not held against it.

    Args:
        values: `[samples, features]`, or `[samples]`.
        groups: `[samples]`, numbered from 0.
        order: the positions of the samples to test, in time order.
        level: the most chance of a reason for independent groups.

    Returns:
        Words that complete "the groups ...", or None.
    """
    order = affordable(order, values[0].size)
    names, group = np.unique(groups[order], return_inverse=True)
    changes = np.flatnonzero(np.diff(group))
    if len(changes) < len(names) or not len(features := _standardised(values[order])):
        return None
    signals, _ = _normal_scores(_ranks(features))
    sizes = np.bincount(group)
    residuals = np.stack([each - (np.bincount(group, each) / sizes)[group] for each in signals])
    products = (residuals[:, changes] * residuals[:, changes + 1]).sum(0)
    earlier, later = np.sort([group[changes], group[changes + 1]], axis=0)
    sums = np.bincount(np.unique(earlier * len(names) + later, return_inverse=True)[1], products)
    is_clear = sums.sum() > -scipy.special.ndtri(level) * np.linalg.norm(sums)
    return "overlap in time, and rise and fall together" if is_clear else None


def normal_directions(values: np.ndarray) -> np.ndarray:
    """`[signals, samples]`, each unit normal: the principal directions, and the distance from the
    mean, which shows a change of spread. There are none if no feature varies."""
    features = _standardised(values)
    if not len(features):
        return features
    directions = _whitened(features)
    distance = np.square(directions).sum(0, keepdims=True)
    levels, _ = _normal_scores(_ranks(np.vstack([directions, distance])))
    return levels * np.sqrt(len(values))


def affordable(order: np.ndarray, features: int) -> np.ndarray:
    """Unbroken stretches show short lags, and their spread over the whole shows slow movement."""
    most = int(np.clip(_MOST_CELLS // max(features, 1), _FEWEST_KEPT, _MOST_KEPT))
    if len(order) <= most:
        return order
    length = most // _STRETCHES
    starts = np.linspace(0, len(order) - length, _STRETCHES).astype(int)
    return order[(starts[:, None] + np.arange(length)).ravel()]


def _standardised(values: np.ndarray) -> np.ndarray:
    """`[features, samples]`, without the features that never change."""
    features = np.array(values.reshape(len(values), -1).T, float, order="C")
    is_known = np.isfinite(features)
    features[~is_known] = 0
    means = features.sum(1, keepdims=True) / is_known.sum(1, keepdims=True).clip(1)
    features = np.where(is_known, features - means, 0)
    features = features[np.ptp(features, axis=1) > 0]
    features /= np.abs(features).max(1, keepdims=True)  # so that no square overflows
    return features / features.std(1, keepdims=True)


def _whitened(features: np.ndarray) -> np.ndarray:
    """`[directions, samples]`. A relation between sensors can drift while no sensor seems to."""
    mixed = features[:: -(-len(features) // _MOST_MIXED_FEATURES)]
    variances, axes = np.linalg.eigh(mixed @ mixed.T / mixed.shape[1])
    is_real = variances > _ROUNDING * variances[-1]
    directions = (axes[:, is_real] / np.sqrt(variances[is_real])).T @ mixed
    # Equal samples must tie, though the product's last bits vary with a sample's place in memory.
    return directions.round(6)


def _ranks(signals: np.ndarray) -> np.ndarray:
    """`[signals, samples]`, from 0. Ties fall at random, but alike for the same data."""
    count = signals.shape[1]
    shuffle = np.random.default_rng(zlib.crc32(signals.tobytes())).permutation(count)
    ranks = np.empty(signals.shape, np.int32)
    np.put_along_axis(ranks, shuffle[signals[:, shuffle].argsort(1)], np.arange(count), axis=1)
    return ranks


def _normal_scores(ranks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of the ranks, and of their distance from the middle: each with mean 0 and length 1."""
    count = ranks.shape[1]
    shares = (np.arange(count) + 0.5) / count
    tables = scipy.special.ndtri([shares, np.abs(2 * shares - 1).clip(0.5 / count)])
    tables -= tables.mean(1, keepdims=True)
    levels, spreads = (tables / np.linalg.norm(tables, axis=1, keepdims=True)).astype(np.float32)
    return levels[ranks], spreads[ranks]


def _serial_correlation(signals: np.ndarray) -> tuple[_Finding, _Finding]:
    """At lag 1, and at every lag to half the length; short lags get the most of the level."""
    count = signals.shape[1]
    size, lags = (
        scipy.fft.next_fast_len(count + count // 2, real=True),
        np.arange(1, count // 2 + 1),
    )
    correlations = (
        scipy.fft.irfft(np.abs(scipy.fft.rfft(signals, size)) ** 2, size)[:, lags] + 1 / count
    )
    largest = np.abs(correlations).max(0).astype(float).clip(max=1)
    p_values = len(signals) * scipy.special.betainc((count - 1) / 2, 0.5, 1 - largest**2)
    words = _CLOSELY if correlations[:, 0].max() > _CLOSE_CORRELATION else _LOOSELY
    lag = 2 + int(correlations[:, 1:].max(0).argmax())
    pattern = f"echo those that came {lag} earlier"
    return (
        _Finding(p_values[0], words),
        _Finding((p_values[1:] * lags[1:] * lags[:-1]).min(), pattern),
    )


def _trend(signals: np.ndarray) -> _Finding:
    """A slight trend does the most harm, as it goes on growing, so it has a test of its own."""
    count = signals.shape[1]
    time = np.arange(count) - (count - 1) / 2
    largest = min(np.square(signals @ time).max() / (time @ time), 1.0)
    return _Finding(len(signals) * scipy.special.betainc((count - 2) / 2, 0.5, 1 - largest), _DRIFT)


def _slow_shares(signals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The shares of variance in the 1, 2, 4, ... slowest cosines: `[signals, bands]`, `[bands]`.

    Drift, offsets of days of any length and autoregression all put too much there.
    """
    waves = 2 ** np.arange(int(np.log2(signals.shape[1])))
    energy = np.square(scipy.fft.dct(signals, norm="ortho")[:, 1 : waves[-1] + 1])
    return energy.cumsum(1, dtype=float)[:, waves - 1], waves


def _slow_movement(signals: np.ndarray) -> _Finding:
    """In any one signal. A share of white noise has a beta distribution."""
    count = signals.shape[1]
    shares, waves = _slow_shares(signals)
    largest = shares.max(0).clip(max=1)
    p_values = scipy.special.betainc((count - 1 - waves) / 2, waves / 2, 1 - largest)
    return _Finding(p_values.min() * shares.size, _time_scale(largest, waves, count))


def _slow_movement_together(signals: np.ndarray) -> _Finding:
    """Too slight in each signal, but plain in their mean. Correlated signals count as fewer."""
    count = signals.shape[1]
    shares, waves = _slow_shares(signals)
    mean, effective = shares.mean(0), len(signals) ** 2 / np.square(signals @ signals.T).sum()
    p_values = scipy.special.betainc(
        effective * (count - 1 - waves) / 2, effective * waves / 2, 1 - mean.clip(max=1)
    )
    return _Finding(p_values.min() * len(waves), _time_scale(mean, waves, count))


def _time_scale(shares: np.ndarray, waves: np.ndarray, count: int) -> str:
    """Words for the band that stands out most."""
    excess = (shares * count / waves).clip(1)
    plainest = waves[np.argmax(waves * (excess - 1 - np.log(excess)))]
    if plainest <= _WAVES_OF_A_DRIFT:
        return _DRIFT
    if count / plainest <= _SHORTEST_STRETCH:
        return _LOOSELY
    return "shift together for stretches of time, as those of one day or run do"


def _bursts(ranks: np.ndarray) -> _Finding:
    """Whether the 4, 8, 16, ... highest are neighbours: too few to move a mean, but they alarm."""
    count = len(ranks)
    tops = 2 ** np.arange(2, int(np.log2(count)))
    lesser = np.sort(np.minimum(ranks[1:], ranks[:-1]))
    pairs = len(lesser) - np.searchsorted(lesser, count - tops)
    # The count of pairs is hypergeometric, and so has lighter tails than this binomial.
    p_values = scipy.special.bdtrc(pairs - 1, tops - 1, tops / count)
    return _Finding(p_values.min() * len(tops), "have their extremes in bursts")
