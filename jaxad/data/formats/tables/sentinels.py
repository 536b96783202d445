"""Numbers that stand for no reading, such as -9999."""

import numpy as np

Span = tuple[float, float]

# From 999 to 9999999999.9999.
_NINES = [
    float("9" * whole + "." + "9" * decimals) for whole in range(3, 11) for decimals in range(5)
]
_NEGATIVE = frozenset({-999.25, -6999.0, -7999.0, *(-nines for nines in _NINES)})
# The ends of 16-bit and 32-bit integers.
_LIMITS = {2.0**15 - 1, 1 - 2.0**15, -(2.0**15), 2.0**16 - 1, 2.0**31 - 1, -(2.0**31), 2.0**32 - 1}
_OTHERS = {-99.0, -99.9, -99.99, 3276.7, -3276.7, -3276.8, 6553.5, 6999.0, 7999.0}
KNOWN = frozenset({*_NEGATIVE, *_LIMITS, *_OTHERS, *_NINES} - {999.0})
"""These are missing wherever they lie far from a column's readings."""
# These are as often readings, so they must also recur in the training data.
_DOUBTFUL = frozenset({
    -1.0, -9.0, 99.9, 99.99, 999.0, 255.0, -127.0, -128.0, -200.0, -273.15,
    327.67, -327.68, 655.35, -888.0, 888.8, -1000.0, -10000.0, -1e5, -1e6, -1e9, -1e10, -32000.0,
    65534.0, 32766.0, *(sign * 1111.0 * n for sign in (1, -1) for n in range(1, 9)),
    *(sign * 11111.0 * n for sign in (1, -1) for n in (7, 8)),
})  # fmt: skip
HUGE = 1e20  # no sensor reads so much
# SCPI's overload and NaN, netCDF's fill, and the largest floats.
_HUGE_MARKS = np.array([9.9e37, 9.91e37, 9.969e36, 3.4e38, 3.403e38, 1.797e308])
_HUGE_TOLERANCE = 1e-3  # relative: those are often written with few digits
_MOST_PER_END = 3  # of a column's values: a logger has only a few marks
_FEWEST_REPEATS = 3  # of an unknown number: a spike seldom has exactly one value so often
_VARIED = 10  # distinct readings; fewer may be a switch's levels, whose span says little
# How far from the other readings a doubtful mark must lie, in widths of their span.
_FAR = 3
_FAR_IF_ONLY_NEGATIVE = 1  # its sign is evidence too
_FAR_IF_UNKNOWN = 100


def round_off(value: float) -> float:
    """Removes the error that float32 or a parser leaves in the last digits."""
    rounded = float(f"{value:.7g}")
    is_exact = value % 1 == 0 or (value in KNOWN and rounded not in KNOWN)
    return value if is_exact else rounded


def is_sentinel(value: float, span: Span) -> bool:
    """Whether it is a well-known mark, far from readings that have this `span`.

    >>> is_sentinel(-9999, (11, 13)), is_sentinel(9999, (9000, 11000)), is_sentinel(-5000, (11, 13))
    (True, False, False)
    """
    low, high = span
    if round_off(value) in _NEGATIVE and (low >= 0 or value < 2 * low - high):
        return True
    is_huge = abs(value) > HUGE and (abs(abs(value) / _HUGE_MARKS - 1) < _HUGE_TOLERANCE).any()
    is_known = round_off(value) in KNOWN and low < high
    return bool(is_huge or is_known) and is_far(value, span)


def is_far(value: float, span: Span, widths: float = 1) -> bool:
    """Whether it lies outside the `span` by more than so many of its `widths`."""
    low, high = span
    reach = widths * (high - low)
    return not low - reach <= value <= high + reach


def find_sentinels(values: np.ndarray) -> tuple[list[float], Span | None]:
    """Finds the sentinels among a column's finite training values.

    Returns:
        The sentinels, and the span of the other values, or None if there are no others.
    """
    if not len(values):
        return [], None
    span = float(values.min()), float(values.max())
    if not any(map(_could_be_a_mark, span)):
        return [], span
    distinct, counts = np.unique(values, return_counts=True)
    is_mark = _find_marks(distinct, counts)
    marks = [round_off(value) for value in distinct[is_mark].tolist()]
    readings = distinct[~is_mark].tolist()
    if not readings:
        return marks, None
    return marks, (readings[0], readings[-1])


def _find_marks(distinct: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Finds which of the sorted `[distinct]` values are marks. Only those at the ends can be."""
    start = 0
    stop = len(distinct)
    while start < min(stop, _MOST_PER_END) and _could_be_a_mark(distinct[start]):
        start += 1
    while stop > max(start, len(distinct) - _MOST_PER_END) and _could_be_a_mark(distinct[stop - 1]):
        stop -= 1
    if start == stop:  # there are no readings to compare them with
        return np.array([round_off(value) in _NEGATIVE for value in distinct.tolist()])

    span = float(distinct[start]), float(distinct[stop - 1])
    is_mark = np.zeros(len(distinct), bool)
    for i in (*range(start), *range(stop, len(distinct))):
        value = float(distinct[i])
        recurs = counts[i] > 1 and stop - start >= _VARIED
        widths = _FAR_IF_ONLY_NEGATIVE if value < 0 <= span[0] else _FAR
        is_mark[i] = is_sentinel(value, span) or (recurs and is_far(value, span, widths))
    return is_mark


def lone_extreme(values: np.ndarray, span: Span) -> float | None:
    """Finds an end of the `span` that recurs exactly, very far from all else: it may be a mark.

    >>> lone_extreme(np.r_[np.linspace(1, 2, 20), 5e4, 5e4, 5e4], (1, 5e4))
    50000.0
    """
    for end in span:
        if end == 0:  # a machine at rest reads so
            continue
        is_end = values == end
        if _FEWEST_REPEATS <= np.count_nonzero(is_end) <= len(values) - _VARIED:
            rest = values[~is_end & ~np.isnan(values)]
            is_lone = len(rest) > 0 and is_far(end, (rest.min(), rest.max()), _FAR_IF_UNKNOWN)
            if is_lone and len(np.unique(rest)) >= _VARIED:
                return float(end)
    return None


def _could_be_a_mark(value: float) -> bool:
    value = round_off(float(value))
    return value in KNOWN or value in _DOUBTFUL or abs(value) >= HUGE
