"""A small made-up log, and reading it as `fit` and `score` do, for the tests of messy input."""

import dataclasses
import json
import warnings

import numpy as np
import pandas as pd

from jaxad.core.settings import settings_from_dict
from jaxad.data import Dialect
from jaxad.kinds import Request, read_samples

SENSORS = ["pressure", "temperature", "flow", "current"]
UNITS = ["bar", "°C", "l/min", "A"]


def pump(seed=0, rows=60, start="2024-03-04 06:00", step="min"):
    rng = np.random.default_rng(seed)
    shared = 0.8 * rng.normal(size=(rows, 1)) + 0.4 * rng.normal(size=(rows, 4))
    frame = pd.DataFrame((shared * [0.4, 2, 8, 1.2] + [12, 61, 140, 21]).round(2), columns=SENSORS)
    frame.insert(0, "time", pd.date_range(start, periods=rows, freq=step))
    return frame


def melted(frame, by_tag=False, keys=("time",)):
    long = frame.melt(list(keys), var_name="tag")
    return long if by_tag else long.sort_values("time", kind="stable", ignore_index=True)


def write(path, content, **options):
    path.parent.mkdir(parents=True, exist_ok=True)
    if isinstance(content, pd.DataFrame):
        content = content.to_csv(index=False, lineterminator="\n", **options)
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def read(path, fitted=None, **flags):
    """The samples, and all the warnings. With `fitted` samples, as their saved model would read."""
    dialect = {name: flags.pop(name) for name in vars(Dialect()) if name in flags}
    kind = fitted and fitted.preprocessing
    kind = kind and settings_from_dict(type(kind), json.loads(json.dumps(dataclasses.asdict(kind))))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        samples = read_samples(path, kind, Request(dialect=Dialect(**dialect), **flags))
    return samples, "\n".join(str(each.message) for each in caught)


def check(samples, frame, names=SENSORS):
    """The samples hold the frame's times and readings, and nothing else."""
    own = samples.preprocessing.names
    assert sorted(own) == sorted(names)
    np.testing.assert_allclose(samples.data, frame[own].to_numpy(float), rtol=1e-6)
    if "time" in frame:
        np.testing.assert_array_equal(samples.times, frame.time.to_numpy("M8[ns]"))
