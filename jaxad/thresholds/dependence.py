"""Tests of whether samples in time order are independent, which every guarantee assumes.

Each signal is replaced by the normal quantiles of its ranks, with ties broken at random. If the
samples are independent, it is then a shuffle of the same numbers whatever their distribution, so
one set of p-values serves heavy tails, counts and one-hot columns alike.
"""

import math
import zlib
from typing import NamedTuple

import numpy as np
import scipy

LEVEL = 0.02
"""The chance of calling independent samples dependent. Features and scores each spend it once."""

TOO_FEW = "are too few to be checked for independence"

_FEWEST_SAMPLES = 8  # with fewer, even a perfect trend could be chance
_MOST_CELLS = 2**19  # samples times features that are tested, which bounds the cost
_FEWEST_KEPT = 2**12  # samples, so that the tests keep their power on a wide table
_MOST_KEPT = 2**18  # samples, which bounds the cost on a narrow one
_STRETCHES = 32  # that they are taken from: long enough for lags, and enough to show a drift
_MOST_MIXED_FEATURES = 256  # finding the principal directions costs the cube of their number
_DECIMALS = 6  # of a principal direction's values; those beyond are rounding
_ROUNDING = 1e-11  # a direction with less of the variance is an exact relation in float32

# These only choose the words for a dependence that has been found.
_CLOSE_CORRELATION = 0.5
_WAVES_OF_A_DRIFT = 4
_SHORTEST_STRETCH = 8
_CLOSELY = "follow one another closely in time"
_LOOSELY = "depend on their neighbours in time"
_DRIFT = "drift over time"


class _Finding(NamedTuple):
    """One test's p-value, corrected for all that it looked at, and the words for its failure."""

    p_value: float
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
    features = _standardize(values[limit_samples(order, values[0].size)])
    if not len(features):
        return None
    if len(features) == 1:  # it is its own principal direction
        ranks = _rank(features)
        first_direction = 0
    else:
        ranks = _rank(np.vstack([features, _find_directions(features)]))
        first_direction = len(features)
    levels, spreads = _to_normal_scores(ranks)
    signals = np.vstack([levels, spreads])

    neighbours, other_lags = _test_serial_correlation(signals)
    findings = [
        _test_slow_movement(signals),
        _test_slow_movement_together(levels[first_direction:]),
        _test_trend(levels),
        neighbours,
        other_lags,
        _test_bursts(ranks[-1]),
    ]
    reasons = [finding.reason for finding in findings if finding.p_value * len(findings) <= level]
    if _CLOSELY in reasons:
        return _CLOSELY
    return reasons[0] if reasons else None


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
    order = limit_samples(order, values[0].size)
    names, group = np.unique(groups[order], return_inverse=True)
    changes = np.flatnonzero(np.diff(group))
    if len(changes) < len(names):  # the groups follow one another, and do not take turns
        return None
    features = _standardize(values[order])
    if not len(features):
        return None
    signals, _ = _to_normal_scores(_rank(features))
    group_means = np.stack([np.bincount(group, signal) for signal in signals]) / np.bincount(group)
    residuals = signals - group_means[:, group]
    products = (residuals[:, changes] * residuals[:, changes + 1]).sum(0)
    lesser, greater = np.sort([group[changes], group[changes + 1]], axis=0)
    _, pair = np.unique(lesser * len(names) + greater, return_inverse=True)
    sums = np.bincount(pair, products)
    is_significant = sums.sum() > -scipy.special.ndtri(level) * np.linalg.norm(sums)
    return "overlap in time, and rise and fall together" if is_significant else None


def normal_directions(values: np.ndarray) -> np.ndarray:
    """Turns `[samples, features]` into `[signals, samples]`, each of which is unit normal.

    The signals are the principal directions, and the distance from the mean, which shows a change
    of spread. There are none if no feature varies.
    """
    features = _standardize(values)
    if not len(features):
        return features
    levels, _ = _to_normal_scores(_rank(_find_directions(features)))
    return levels * np.sqrt(len(values))


def limit_samples(order: np.ndarray, features: int) -> np.ndarray:
    """Keeps as many of the positions in `order` as are cheap to test.

    Unbroken stretches show short lags, and their spread over the whole shows slow movement.
    """
    most = int(np.clip(_MOST_CELLS // max(features, 1), _FEWEST_KEPT, _MOST_KEPT))
    if len(order) <= most:
        return order
    length = most // _STRETCHES
    starts = np.linspace(0, len(order) - length, _STRETCHES).astype(int)
    return order[(starts[:, None] + np.arange(length)).ravel()]


def _standardize(values: np.ndarray) -> np.ndarray:
    """Returns standardised `[features, samples]`, without the features that never change."""
    features = np.array(values.reshape(len(values), -1).T, float, order="C")
    is_known = np.isfinite(features)
    features[~is_known] = 0
    means = features.sum(1, keepdims=True) / is_known.sum(1, keepdims=True).clip(1)
    features = np.where(is_known, features - means, 0)
    features = features[np.ptp(features, axis=1) > 0]
    features /= np.abs(features).max(1, keepdims=True)  # so that no square overflows
    return features / features.std(1, keepdims=True)


def _find_directions(features: np.ndarray) -> np.ndarray:
    """Returns `[directions + 1, samples]`: the principal directions, then the squared distance.

    A relation between sensors can drift while no sensor seems to.
    """
    mixed = features[:: math.ceil(len(features) / _MOST_MIXED_FEATURES)]
    variances, axes = np.linalg.eigh(mixed @ mixed.T / mixed.shape[1])
    is_real = variances > _ROUNDING * variances[-1]
    directions = (axes[:, is_real] / np.sqrt(variances[is_real])).T @ mixed
    # Equal samples must tie, though the product's last bits vary with a sample's place in memory.
    directions = directions.round(_DECIMALS)
    return np.vstack([directions, np.square(directions).sum(0)])


def _rank(signals: np.ndarray) -> np.ndarray:
    """Ranks `[signals, samples]` from 0. Ties fall at random, but alike for the same data."""
    count = signals.shape[1]
    shuffle = np.random.default_rng(zlib.crc32(signals.tobytes())).permutation(count)
    ranks = np.empty(signals.shape, np.int32)
    np.put_along_axis(ranks, shuffle[signals[:, shuffle].argsort(1)], np.arange(count), axis=1)
    return ranks


def _to_normal_scores(ranks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Returns the normal quantiles of the ranks, and of their distance from the middle.

    Both are `[signals, samples]`, and each signal has mean 0 and length 1.
    """
    count = ranks.shape[1]
    shares = (np.arange(count) + 0.5) / count
    tables = scipy.special.ndtri([shares, np.abs(2 * shares - 1).clip(0.5 / count)])
    tables -= tables.mean(1, keepdims=True)
    levels, spreads = (tables / np.linalg.norm(tables, axis=1, keepdims=True)).astype(np.float32)
    return levels[ranks], spreads[ranks]


def _test_serial_correlation(signals: np.ndarray) -> tuple[_Finding, _Finding]:
    """Tests lag 1, and then every lag to half the length. Short lags get most of the level."""
    count = signals.shape[1]
    lags = np.arange(1, count // 2 + 1)
    size = scipy.fft.next_fast_len(count + count // 2, real=True)  # so that no lag wraps round
    power = np.abs(scipy.fft.rfft(signals, size)) ** 2
    correlations = scipy.fft.irfft(power, size)[:, lags] + 1 / count  # centring biases them low
    largest = np.abs(correlations).max(0).astype(float).clip(max=1)
    p_values = len(signals) * scipy.special.betainc((count - 1) / 2, 0.5, 1 - largest**2)
    words = _CLOSELY if correlations[:, 0].max() > _CLOSE_CORRELATION else _LOOSELY
    strongest_lag = lags[1:][correlations[:, 1:].max(0).argmax()]
    # Lag k gets 1 / (k (k - 1)) of the level, and those shares add up to less than 1.
    later_p_value = (p_values[1:] * lags[1:] * lags[:-1]).min()
    return (
        _Finding(p_values[0], words),
        _Finding(later_p_value, f"echo those that came {strongest_lag} earlier"),
    )


def _test_trend(signals: np.ndarray) -> _Finding:
    """A slight trend does the most harm, as it goes on growing, so it has a test of its own."""
    count = signals.shape[1]
    time = np.arange(count) - (count - 1) / 2
    largest = min(np.square(signals @ time).max() / (time @ time), 1.0)
    return _Finding(len(signals) * scipy.special.betainc((count - 2) / 2, 0.5, 1 - largest), _DRIFT)


def _measure_slow_shares(signals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Measures the shares of variance in the 1, 2, 4, ... slowest cosines.

    Drift, offsets of days of any length and autoregression all put too much there. It returns
    the `[signals, bands]` shares, and `[bands]`, how many cosines each band has.
    """
    waves = 2 ** np.arange(int(np.log2(signals.shape[1])))
    energy = np.square(scipy.fft.dct(signals, norm="ortho")[:, 1 : waves[-1] + 1])
    return energy.cumsum(1, dtype=float)[:, waves - 1], waves


def _test_slow_movement(signals: np.ndarray) -> _Finding:
    """Tests each signal alone. A share of white noise has a beta distribution."""
    count = signals.shape[1]
    shares, waves = _measure_slow_shares(signals)
    largest = shares.max(0).clip(max=1)
    p_values = scipy.special.betainc((count - 1 - waves) / 2, waves / 2, 1 - largest)
    return _Finding(p_values.min() * shares.size, _describe_time_scale(largest, waves, count))


def _test_slow_movement_together(signals: np.ndarray) -> _Finding:
    """Tests the signals' mean shares, which show what is too slight in each of them."""
    count = signals.shape[1]
    shares, waves = _measure_slow_shares(signals)
    mean = shares.mean(0)
    # Correlated signals count as fewer.
    effective = len(signals) ** 2 / np.square(signals @ signals.T).sum()
    p_values = scipy.special.betainc(
        effective * (count - 1 - waves) / 2, effective * waves / 2, 1 - mean.clip(max=1)
    )
    return _Finding(p_values.min() * len(waves), _describe_time_scale(mean, waves, count))


def _describe_time_scale(shares: np.ndarray, waves: np.ndarray, count: int) -> str:
    """Finds words for the band that stands out most."""
    excess = (shares * count / waves).clip(1)
    plainest = waves[np.argmax(waves * (excess - 1 - np.log(excess)))]
    if plainest <= _WAVES_OF_A_DRIFT:
        return _DRIFT
    if count / plainest <= _SHORTEST_STRETCH:
        return _LOOSELY
    return "shift together for stretches of time, as those of one day or run do"


def _test_bursts(ranks: np.ndarray) -> _Finding:
    """Tests whether the 4, 8, 16, ... highest are neighbours. They alarm, yet move no mean."""
    count = len(ranks)
    tops = 2 ** np.arange(2, int(np.log2(count)))
    lesser = np.sort(np.minimum(ranks[1:], ranks[:-1]))
    pairs = len(lesser) - np.searchsorted(lesser, count - tops)
    # The count of pairs is hypergeometric, and so has lighter tails than this binomial.
    p_values = scipy.special.bdtrc(pairs - 1, tops - 1, tops / count)
    return _Finding(p_values.min() * len(tops), "have their extremes in bursts")
