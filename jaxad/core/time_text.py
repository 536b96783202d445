"""Times and durations as text."""

import numpy as np
import pandas as pd

_SECONDS_IN = {"d": 86400, "h": 3600, "min": 60, "s": 1}
_DECIMALS_OF = {"s": 0, "ms": 3, "us": 6, "ns": 9}


def as_iso(times: pd.Series) -> np.ndarray:
    """Writes ISO 8601, with the fewest decimals that lose nothing, and `Z` if the zone is known.

    >>> as_iso(pd.Series(pd.to_datetime(["2024-05-01 10:00:00.5+02:00"]))).tolist()
    ['2024-05-01T08:00:00.500Z']
    """
    has_zone = times.dt.tz is not None
    values = (times.dt.tz_convert(None) if has_zone else times).to_numpy()
    return np.char.add(_to_coarsest_unit(values).astype(str), "Z" if has_zone else "")


def count_decimals(times: np.ndarray) -> int:
    """How many `as_iso` gives the seconds of these times."""
    unit, _ = np.datetime_data(_to_coarsest_unit(times).dtype)
    return _DECIMALS_OF[unit]


def _to_coarsest_unit(times: np.ndarray) -> np.ndarray:
    for unit in ("s", "ms", "us"):
        rounded = times.astype(f"M8[{unit}]")
        if (rounded == times).all():
            return rounded
    return times.astype("M8[ns]")


def with_iso_times(table: pd.DataFrame) -> pd.DataFrame:
    """The table with its columns of times as text, all with the same decimals."""
    names = [name for name, dtype in table.dtypes.items() if dtype.kind == "M"]
    if not names:
        return table
    texts = as_iso(pd.concat([table[name] for name in names])).reshape(len(names), len(table))
    return table.assign(**dict(zip(names, texts, strict=True)))


def duration_text(seconds: float) -> str:
    """Writes a duration in its largest unit and the next.

    >>> duration_text(7500), duration_text(86400), duration_text(0.25)
    ('2 h 5 min', '1 d', '0.25 s')
    """
    if seconds < _SECONDS_IN["min"]:
        return f"{seconds:.3g} s"
    large, small, *_ = (unit for unit, length in _SECONDS_IN.items() if length <= seconds)
    count, remainder = divmod(seconds, _SECONDS_IN[large])
    rest = int(remainder // _SECONDS_IN[small])
    return f"{int(count)} {large} {rest} {small}" if rest else f"{int(count)} {large}"
