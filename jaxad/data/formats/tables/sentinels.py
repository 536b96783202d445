"""Numbers that stand for no reading, such as -9999."""

import numpy as np

Span = tuple[float, float]

_NINES = [
    float("9" * whole + "." + "9" * decimals) for whole in range(3, 11) for decimals in range(5)
]
_NEGATIVE = frozenset({-999.25, -6999.0, -7999.0, *(-nines for nines in _NINES)})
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
HUGE = 1e20
# SCPI's overload and NaN, netCDF's fill, and the largest floats.
_HUGE_MARKS = np.array([9.9e37, 9.91e37, 9.969e36, 3.4e38, 3.403e38, 1.797e308])
_MOST_PER_END = _FEWEST_MARKS = 3
_VERY_FAR = 100  # spans of the other readings
_VARIED = 10  # distinct readings


def plain(value: float) -> float:
    """Without the error that float32 or a parser leaves in the last digits."""
    rounded = float(f"{value:.7g}")
    return value if value % 1 == 0 or (value in KNOWN and rounded not in KNOWN) else rounded


def is_sentinel(value: float, span: Span) -> bool:
    """Whether it is a well-known mark, far from readings that have this `span`.

    >>> is_sentinel(-9999, (11, 13)), is_sentinel(9999, (9000, 11000)), is_sentinel(-5000, (11, 13))
    (True, False, False)
    """
    if plain(value) in _NEGATIVE and (span[0] >= 0 or value < 2 * span[0] - span[1]):
        return True
    is_huge = abs(value) > HUGE and (abs(abs(value) / _HUGE_MARKS - 1) < 1e-3).any()
    return bool(is_huge or (plain(value) in KNOWN and span[0] < span[1])) and is_far(value, span)


def is_far(value: float, span: Span, widths: float = 1) -> bool:
    reach = widths * (span[1] - span[0])
    return not span[0] - reach <= value <= span[1] + reach


def find_sentinels(values: np.ndarray) -> tuple[list[float], Span | None]:
    """Those among a column's finite training values, and the span of the rest, if there are any."""
    if not len(values):
        return [], None
    span = float(values.min()), float(values.max())
    if not any(map(_could_be, span)):
        return [], span
    distinct, counts = np.unique(values, return_counts=True)
    low, high = 0, len(distinct)
    while low < min(high, _MOST_PER_END) and _could_be(distinct[low]):
        low += 1
    while high > max(low, len(distinct) - _MOST_PER_END) and _could_be(distinct[high - 1]):
        high -= 1
    is_mark = np.zeros(len(distinct), bool)
    for i in (*range(low), *range(high, len(distinct))):
        value = float(distinct[i])
        if low == high:
            is_mark[i] = plain(value) in _NEGATIVE
            continue
        span = float(distinct[low]), float(distinct[high - 1])
        recurs = counts[i] > 1 and high - low >= _VARIED
        is_apart = is_far(value, span, 1 if value < 0 <= span[0] else 3)
        is_mark[i] = is_sentinel(value, span) or (recurs and is_apart)
    rest = distinct[~is_mark].tolist()
    return list(map(plain, distinct[is_mark].tolist())), (rest[0], rest[-1]) if rest else None


def lone_extreme(values: np.ndarray, span: Span) -> float | None:
    """An end of the `span` that recurs exactly, very far from all else, and so may be a mark.

    >>> lone_extreme(np.r_[np.linspace(1, 2, 20), 5e4, 5e4, 5e4], (1, 5e4))
    50000.0
    """
    for end in filter(None, span):
        is_end = values == end
        if _FEWEST_MARKS <= np.count_nonzero(is_end) <= len(values) - _VARIED:
            rest = values[~is_end & ~np.isnan(values)]
            is_lone = len(rest) > 0 and is_far(end, (rest.min(), rest.max()), _VERY_FAR)
            if is_lone and len(np.unique(rest)) >= _VARIED:
                return float(end)
    return None


def _could_be(value: float) -> bool:
    value = plain(float(value))
    return value in KNOWN or value in _DOUBTFUL or abs(value) >= HUGE
