"""jaxad beside its peers: the same work, in separate processes, taking turns.

    pip install -e ".[benchmarks]"
    JAXAD_DATA=FOLDER python experiments/benchmarks/speed.py [NAME ...] [--rounds 3]

Each benchmark makes its own inputs. Together they write 3.7 GB under `$JAXAD_BENCHMARKS`
(runs/benchmarks). `usdr_mimii` takes a quarter of an hour, and its `_short` form trains for one
epoch of the ten. Leave the machine idle.
"""

import argparse
import importlib
import json
import math
import tempfile
import time

import pandas as pd
import release
import workloads as work
from measuring import measure

# The ratio to reach, and what the two sides' quality is.
_BENCHMARKS = {
    "log_mel": (3, "mean dB"),
    "usdr_pca": (15, "average precision"),
    "refine": (5, "average precision"),
    "usdr_mimii": (3, "mean average precision"),
    "usdr_mimii_short": (3, "mean average precision"),
    "score_log": (1 / 6, "rows"),
    "turbofan_ae": (8, "mean squared error"),
    "mimii_ae": (1.5, "mean squared error"),
    "ten_seeds": (20, "AUROC"),
    "forecast_epoch": (5, "mean squared error"),
    "forecast_scoring": (6, "mean squared error, untrained"),
    "glow_step": (1.2, "nats per pixel"),
    "one_row": (10, "AUROC"),
    "table_scoring": (2, "AUROC"),
    "fleet": (10, "mean limit"),
}
_BESIDE_THE_RELEASE = {"table_scoring"}
_SHORT_SECONDS = 15  # past this, a peer's warm-up is lost in its run, which is then not repeated
_LONG_SECONDS = 40  # likewise for ours


def _time_one(side: str, name: str) -> None:
    quality = None
    run = getattr(importlib.import_module(side), name)()
    seconds = list[float]()
    while len(seconds) < 3 and (
        sum(seconds) < _SHORT_SECONDS
        or (side != "peers" and len(seconds) < 2 and seconds[0] < _LONG_SECONDS)
    ):
        began = time.perf_counter()
        outcome = run()
        seconds.append(time.perf_counter() - began)
        if quality is None:
            quality = outcome() if callable(outcome) else outcome
    print(json.dumps({"first": seconds[0], "warm": min(seconds), "quality": quality}))


def _turn(side: str, name: str, **environment: str) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as cache:  # so that a first run compiles
        found = measure(__file__, name, "--side", side, JAXAD_CACHE=cache, **environment)
    return {**json.loads(found.output.splitlines()[-1]), "MB": found.megabytes}


def _round(name: str) -> tuple[dict[str, float], dict[str, float]]:
    """The peer's turn, and then ours."""
    if name in _BESIDE_THE_RELEASE:
        return _turn("both_releases", name, **release.environment()), _turn("both_releases", name)
    return _turn("peers", name), _turn("ours", name)


def _compare(name: str, rounds: int) -> dict[str, object]:
    turns = [_round(name) for _ in range(rounds)]
    peer, ours = (pd.DataFrame(side).median() for side in zip(*turns, strict=True))
    row = {"peer first s": peer["first"], "peer warm s": peer["warm"]}
    row |= {"first s": ours["first"], "warm s": ours["warm"]}
    row |= {"first ratio": peer["first"] / ours["first"], "warm ratio": peer["warm"] / ours["warm"]}
    row |= {
        "target": _BENCHMARKS[name][0],
        "peer MB": round(peer["MB"]),
        "our MB": round(ours["MB"]),
    }
    row["quality"] = f"{_BENCHMARKS[name][1]} {peer['quality']:.4g} and {ours['quality']:.4g}"
    if name == "mimii_ae":
        peak = _turn("ours", "matmul_peak")["quality"]
        row["quality"] += f"; {_mimii_gflop() / ours['warm'] / peak:.0%} of {peak:.0f} GFLOP/s"
    if name == "glow_step":
        row["steps to pay for compiling"] = _count_steps_to_pay(peer, ours)
    return row


def _count_steps_to_pay(peer: pd.Series, ours: pd.Series) -> int | str:
    """After so many steps of the GLOW, our total time has fallen below the peer's."""
    handicap = (ours["first"] - ours["warm"]) - (peer["first"] - peer["warm"])
    gain = (peer["warm"] - ours["warm"]) / work.GLOW_STEPS
    return math.ceil(handicap / gain) if gain > 0 else "never"


def _mimii_gflop() -> float:
    hidden, members, _, steps, batch = work.MIMII
    widths = (320, *hidden, 320)
    weights = sum(a * b for a, b in zip(widths, widths[1:], strict=False))  # noqa: RUF007
    trained = (6 * weights - 2 * widths[0] * widths[1]) * steps * batch  # no gradient for the input
    return members * (trained + 2 * weights * 200 * 309) / 1e9


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument(
        "names", nargs="*", default=list(_BENCHMARKS), metavar="NAME", help=", ".join(_BENCHMARKS)
    )
    parser.add_argument(
        "--rounds", type=int, default=1, help="turns for each side; medians are shown"
    )
    parser.add_argument("--side", help=argparse.SUPPRESS)
    flags = parser.parse_args()
    if flags.side:
        _time_one(flags.side, flags.names[0])
    for name in [] if flags.side else flags.names:
        row = _compare(name, flags.rounds)
        print(
            name,
            *(f"{k} {v:.3g}" if isinstance(v, float) else f"{k} {v}" for k, v in row.items()),
            sep=" | ",
            flush=True,
        )
