"""How often jaxad prints a false-alarm guarantee, and how often a printed one breaks.

    python experiments/benchmarks/guarantee.py [PART ...] [--kind log] [--trials 100]

The parts are `independent` and `dependent`, which are simulated, and `real`, which reads the public
logs in `$JAXAD_DATA`. Data comes in three periods: to fit, to calibrate, and to count false alarms
in. The last is longer than any guarantee's horizon, which makes the test harder.
"""

import argparse
import functools
import os
import warnings
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import signal

import jaxad

_FEATURES, _TO_FIT, _TO_CALIBRATE, _TO_COUNT = 8, 2000, 4000, 40_000
_ROWS = _TO_FIT + _TO_CALIBRATE + _TO_COUNT
_ALPHA = 0.1  # for calibrating. `fit` has its own default, which it raises for few rows
_SPLITS, _HEALTHY_ROWS_OF_A_RUN = 4, 400
_FITTING: dict[str, Any] = {
    "table": {"method": "mahalanobis"},
    "log": {"kind": "log", "method": "multiscale"},
}
_Simulator = Callable[[np.random.Generator], np.ndarray]


class _Split(NamedTuple):
    to_fit: np.ndarray
    later: np.ndarray
    to_calibrate: int
    """How many of the `later` rows calibrate."""


def _noise(rng: np.random.Generator) -> np.ndarray:
    return rng.normal(size=(_ROWS, _FEATURES))


def _days(size: float, length: int, rng: np.random.Generator) -> np.ndarray:
    offsets = rng.normal(0, size, (_ROWS // length + 1, _FEATURES))
    return _noise(rng) + offsets.repeat(length, axis=0)[:_ROWS]


def _autoregressive(correlation: float, rng: np.random.Generator) -> np.ndarray:
    return signal.lfilter([1], [1, -correlation], _noise(rng), axis=0)


def _drift(rise: float, rng: np.random.Generator) -> np.ndarray:
    """One feature gains `rise` standard deviations over the rows to fit, and keeps rising."""
    rows = _noise(rng)
    rows[:, 0] += rise * np.arange(_ROWS) / _TO_FIT
    return rows[: 2 * (_TO_FIT + _TO_CALIBRATE)]


_SIMULATED: dict[str, dict[str, _Simulator]] = {
    "independent": {
        "normal": _noise,
        "heavy tails": lambda rng: _noise(rng) / np.sqrt(rng.chisquare(2, (_ROWS, 1))),
        "counts": lambda rng: rng.poisson(np.geomspace(0.01, 10, _FEATURES), (_ROWS, _FEATURES)),
    },
    "dependent": {
        **{
            f"days of {length}, offsets of {size}": functools.partial(_days, size, length)
            for length, size in ((400, 1), (400, 0.3), (400, 0.1), (50, 1), (10, 1))
        },
        **{f"AR(1), {r}": functools.partial(_autoregressive, r) for r in (0.5, 0.99)},
        **{f"drift of {rise}": functools.partial(_drift, rise) for rise in (1, 0.3, 0.1)},
    },
}


def _simulated(simulate: _Simulator, trials: int, seed: int) -> Iterator[_Split]:
    for trial in range(trials):
        rows = simulate(np.random.default_rng([seed, trial]))
        yield _Split(rows[:_TO_FIT], rows[_TO_FIT:], _TO_CALIBRATE)


def _forward_splits(tables: Iterable[pd.DataFrame]) -> Iterator[_Split]:
    """Windows of a quarter to a half of each log, whose few lengths share compiled programs."""
    for table in tables:
        others = ["time", "datetime", "label", "anomaly", "changepoint"]
        rows = table.drop(columns=others, errors="ignore").to_numpy(float)
        size = 2 ** int(np.log2(len(rows) / 2))
        for stop in np.linspace(size, (len(rows) + size) / 2, _SPLITS).astype(int):
            yield _Split(rows[stop - size : stop], rows[stop:], (len(rows) - stop) // 2)


def _until_the_first_fault(training_file: Path) -> pd.DataFrame:
    training = pd.read_csv(training_file)
    test = pd.read_csv(min(training_file.parent.glob("test*.csv.gz")))
    return pd.concat([training, test.loc[test["label"].cumsum() == 0, training.columns]])


def _real(folder: Path) -> Iterator[tuple[str, Iterator[_Split]]]:
    read_run = functools.partial(pd.read_csv, sep=";", nrows=_HEALTHY_ROWS_OF_A_RUN)
    yield "skab", _forward_splits(map(read_run, sorted(folder.glob("skab/*/*.csv"))))
    for each in sorted(path for path in folder.glob("logs/*") if path.is_dir()):
        logs = map(_until_the_first_fault, sorted(each.rglob("train.csv.gz")))
        yield f"logs/{each.name}", _forward_splits(logs)


def _outcomes(split: _Split, kind: str) -> Iterator[float]:
    """For each command, the later false alarms as a multiple of its guarantee, or NaN if none."""
    model = jaxad.fit(split.to_fit, **_FITTING[kind])
    scores = model.score_all(split.later)
    seen, unseen = np.split(scores, [split.to_calibrate])
    for found, counted in (
        (model.thresholds, scores),
        (model.calibrate(split.later[: len(seen)], alpha=_ALPHA).thresholds, unseen),
        (jaxad.thresholds.by_rule("xltt", seen, alpha=_ALPHA), unseen),
    ):
        promised = (found.guaranteed and found.false_alarm_rate) or np.nan
        yield np.mean(counted > found.upper) / promised


def _report(name: str, splits: Iterable[_Split], kind: str) -> None:
    outcomes = np.array([list(_outcomes(split, kind)) for split in splits])
    print(name, len(outcomes), *map(_cell, outcomes.T), sep=" | ", flush=True)


def _cell(multiples: np.ndarray) -> str:
    printed, broken = np.isfinite(multiples).sum(), (multiples > 1).sum()
    return f"{broken}/{printed}" + (f" ({np.nanmax(multiples):.1f}x)" if broken else "")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(_SIMULATED))
    parser.add_argument("--kind", choices=_FITTING, default="table")
    parser.add_argument("--trials", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    flags, folder = parser.parse_args(), Path(os.environ.get("JAXAD_DATA", ""))
    if unknown := set(flags.parts) - {*_SIMULATED, "real"}:
        parser.error(f"no such part: {', '.join(unknown)}")
    if "real" in flags.parts and not all((folder / name).is_dir() for name in ("logs", "skab")):
        parser.error("real needs JAXAD_DATA, a folder that holds logs/ and skab/")
    warnings.simplefilter("ignore", jaxad.DataWarning)
    print("Guarantees broken/printed (the worst rate, as a multiple of the promised one)")
    print("data | trials | fit | calibrate | threshold")
    for part in flags.parts:
        if part == "real":
            for name, splits in _real(folder):
                _report(name, splits, flags.kind)
        for number, (name, simulate) in enumerate(_SIMULATED.get(part, {}).items()):
            splits = _simulated(simulate, flags.trials, flags.seed + number)
            _report(f"simulated: {name}", splits, flags.kind)
