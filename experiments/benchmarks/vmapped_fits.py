"""One jitted `vmap` of `fit` over 8 seeds by 4 learning rates, beside 32 single fits.

    python experiments/benchmarks/vmapped_fits.py [--hidden 16 4 16] [--epochs 30] [--rows 2000]

The table is simulated. Each way runs in a process of its own without a cache of compiled programs,
so its first run includes all its compiling. Single fits compile once for each learning rate.
"""

import argparse
import json
import time
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from measuring import measure

from jaxad import Detector
from jaxad.detectors import autoencoder

_SEEDS = 8
_RATES = (3e-4, 1e-3, 3e-3, 1e-2)
_FEATURES = 12
_HIDDEN_CAUSES = 4  # behind the features, so that there is something to learn
_ROWS_SCORED = 100
_WARM_RUNS = 3  # the fastest counts, since other work only ever adds time


def single_fits(make: Callable[[Any], Detector], keys: jax.Array, rows: np.ndarray) -> Any:
    detectors = [make(rate) for rate in _RATES]

    def run() -> Any:
        states = [detector.fit(key, rows) for detector in detectors for key in keys]
        return jax.tree.map(lambda *leaves: np.stack(leaves), *states)

    return run


def one_vmap(make: Callable[[Any], Detector], keys: jax.Array, rows: np.ndarray) -> Any:
    def fit_seeds(rate: jax.Array, keys: jax.Array, rows: jax.Array) -> Any:
        return jax.vmap(make(rate).fit, (0, None))(keys, rows)

    sweep = jax.jit(jax.vmap(fit_seeds, (0, None, None)))

    def run() -> Any:
        states = jax.device_get(sweep(np.array(_RATES, np.float32), keys, rows))
        return jax.tree.map(lambda leaf: leaf.reshape(-1, *leaf.shape[2:]), states)

    return run


_WAYS = {"32 single fits": single_fits, "one vmap": one_vmap}


def time_way(flags: argparse.Namespace) -> dict[str, Any]:
    """Gives the seconds of each run, and `[fits, rows]` scores."""
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(flags.rows, _HIDDEN_CAUSES)) @ rng.normal(
        size=(_HIDDEN_CAUSES, _FEATURES)
    )
    rows = (rows + rng.normal(0, 0.3, rows.shape)).astype(np.float32)

    def make(rate: Any) -> Detector:
        return autoencoder(hidden=flags.hidden, epochs=flags.epochs, learning_rate=rate)

    run = _WAYS[flags.way](make, jax.random.split(jax.random.key(0), _SEEDS), rows)
    seconds = []
    for _ in range(1 + _WARM_RUNS):
        began = time.perf_counter()
        states = run()
        seconds.append(time.perf_counter() - began)
    scores = jax.vmap(make(_RATES[0]).score, (0, None))(states, rows[:_ROWS_SCORED])
    return {"first": seconds[0], "warm": min(seconds[1:]), "scores": scores.tolist()}


def compare(flags: argparse.Namespace) -> None:
    sizes = ["--hidden", *flags.hidden, "--epochs", flags.epochs, "--rows", flags.rows]
    no_cache = {"JAX_ENABLE_COMPILATION_CACHE": "false"}
    single, mapped = (
        json.loads(measure(__file__, "--way", way, *sizes, **no_cache).output) for way in _WAYS
    )
    print(
        f"{flags.rows} simulated rows of {_FEATURES} features, hidden layers {flags.hidden}, "
        f"{flags.epochs} epochs of 100 steps, on {jax.devices()[0].device_kind}"
    )
    for run, title in (("first", "First run, with compiling"), ("warm", "Warm")):
        print(
            f"{title}: 32 single fits {single[run]:.2f} s, one vmap {mapped[run]:.2f} s "
            f"({single[run] / mapped[run]:.1f}x)"
        )
    gaps = np.abs(np.divide(mapped["scores"], single["scores"]) - 1).max(1)
    print(
        f"Each fit's largest relative difference in {_ROWS_SCORED} scores: "
        f"median {np.median(gaps):.1e}, largest {gaps.max():.1e}"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hidden", type=int, nargs="+", default=[16, 4, 16])
    parser.add_argument("--epochs", type=int, default=30)
    parser.add_argument("--rows", type=int, default=2000)
    parser.add_argument("--way", choices=_WAYS, help="time only this one, and print JSON")
    arguments = parser.parse_args()
    if arguments.way:
        print(json.dumps(time_way(arguments)))
    else:
        compare(arguments)
