"""The state of an `EventAccumulator` as JSON values, which give back every bit."""

import base64
from typing import Any

import numpy as np
import pandas as pd


def to_plain(value: Any) -> Any:
    """Turns anything but a scalar into `[tag, ...]`, so that no unit's name passes for a tag.

    >>> from_plain(to_plain({"a": np.array([1.5, np.nan])}))
    {'a': array([1.5, nan])}
    """
    if hasattr(value, "_asdict"):
        value = value._asdict()
    if isinstance(value, dict):
        return ["fields", {name: to_plain(field) for name, field in value.items()}]
    if isinstance(value, np.ndarray):
        content = base64.b64encode(value.tobytes()).decode()
        return ["array", value.dtype.str, list(value.shape), content]
    if isinstance(value, pd.Timestamp):
        return ["time", value.isoformat()]
    return value


def from_plain(plain: Any) -> Any:
    """Undoes `to_plain`. A named tuple comes back as a dictionary."""
    match plain:
        case ["fields", fields]:
            return {name: from_plain(field) for name, field in fields.items()}
        case ["array", dtype, shape, content]:
            return np.frombuffer(base64.b64decode(content), dtype).reshape(shape)
        case ["time", text]:
            return pd.Timestamp(text)
    return plain
