"""What `update` saves over fitting again, and whether it survives being killed.

    python experiments/benchmarks/updating.py [speed] [kills] [--kills 100]

All the data is simulated. Times are the processor's, which a busy machine disturbs less.
"""

import argparse
import multiprocessing
import shutil
import tempfile
import time
import warnings
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import numpy as np

import jaxad
from jaxad import cli
from jaxad.data import simulate_log
from jaxad.features import Clips

_NEW_SHARE = 0.05


def speed() -> None:
    rng = np.random.default_rng(0)
    table = rng.normal(size=(21_000, 4)) @ rng.normal(size=(4, 20)) + rng.normal(size=(21_000, 20))
    sets = {
        "a log of 105,000 rows and 8 sensors": simulate_log(0, 105_000),
        "a table of 21,000 rows and 20 columns": table,
        "420 clips of 10 s": Clips.of(list(rng.normal(-40, 3, (420, 313, 64)).astype("f4"))),
    }
    for name, data in sets.items():
        print(name, _compared(data), sep=": ", flush=True)


def _compared(data: Any) -> str:
    cut = round(len(data) / (1 + _NEW_SHARE))
    model = jaxad.fit(data[:cut])
    refit = _first_and_again(lambda: jaxad.fit(data))
    update = _first_and_again(lambda: model.update(data[cut:], healthy=True))
    return "; ".join(
        f"{when}, fit {slow:.2f} s and update {quick:.2f} s ({slow / quick:.1f}x)"
        for when, slow, quick in zip(("with compiling", "without"), refit, update, strict=True)
    )


def _first_and_again(job: Callable[[], jaxad.Model]) -> list[float]:
    jax.clear_caches()
    seconds = []
    for _ in range(2):
        began = time.process_time()
        jax.block_until_ready(job())
        seconds.append(time.process_time() - began)
    return seconds


def kills(count: int) -> None:
    """Writing takes a small part of a run, so half the moments are drawn from after its start."""
    context, rng = multiprocessing.get_context("forkserver"), np.random.default_rng(0)
    context.set_forkserver_preload(["jaxad.cli.update", "orbax.checkpoint"])
    with tempfile.TemporaryDirectory() as name:
        old, model, data = (Path(name) / part for part in ("old", "model", "new.csv"))
        log = simulate_log(0, 3000)
        jaxad.save(jaxad.fit(log[:2000]), old)
        log[2000:].to_csv(data, index=False)

        def run(seconds: float | None, from_writing: bool) -> float:
            shutil.rmtree(model, ignore_errors=True)
            shutil.copytree(old, model)
            child = context.Process(target=cli.main, args=(["update", str(model), str(data)],))
            child.start()
            while from_writing and child.is_alive() and len(list(model.glob("arrays-*"))) < 2:
                time.sleep(0.001)
            began = time.perf_counter()
            child.join(seconds)
            child.kill()
            child.join()
            return time.perf_counter() - began

        def outcome(folder: Path) -> tuple[float, bytes]:
            found = jaxad.load(folder)
            return found.thresholds.upper, found.score_all(log[2000:]).tobytes()

        writing, whole = (run(None, from_writing) for from_writing in (True, False))
        names = {outcome(old): "the old model", outcome(model): "the new model"}
        seen = Counter[str]()
        for number in range(count):
            is_late = number % 2 == 1
            run(rng.uniform(0, writing if is_late else whole), is_late)
            seen[names.get(outcome(model), "another model")] += 1
        print(f"{count} kills left {dict(seen)}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["speed", "kills"])
    parser.add_argument("--kills", type=int, default=100)
    flags = parser.parse_args()
    warnings.simplefilter("ignore", jaxad.DataWarning)
    if "speed" in flags.parts:
        speed()
    if "kills" in flags.parts:
        kills(flags.kills)
