"""All that is to be measured on a GPU: conformance, scores beside the CPU's, and speed.

    pip install -e ".[test,benchmarks]" "jax[cuda12]"
    JAXAD_DATA=FOLDER python experiments/benchmarks/accelerator.py [STEP ...]

`--device cpu --quick` tries every step in a few minutes without one; its times mean nothing.
A step that fails does not stop the others. It writes 3.7 GB of files under `$JAXAD_BENCHMARKS`.
"""

import argparse
import importlib
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import workloads as work
from measuring import measure

_HERE = Path(__file__).parent
_TESTS = _HERE.parent.parent / "tests"
# Named outright, a device that JAX cannot use is an error, and the CPU does not stand in for it.
_PLATFORMS = {"cuda": "cuda,cpu", "cpu": "cpu"}
# The function of `ours` and `peers` that each timing calls, and the ratio to reach.
_TIMINGS = {
    "main_job": ("usdr_mimii", 2),
    "ensemble": ("mimii_ae", 5),
    "forecast": ("forecast_epoch", 2),
    "glow": ("glow_step", 2),
}
_LONG_SECONDS = 40  # past this, the peer's warm-up is lost in its run, which is then not repeated
_STEPS = ("conformance", "scores", *_TIMINGS)


def _set_sizes(is_quick: bool) -> None:
    """The networks and batches are the papers' either way. `speed.py` has less work, for a CPU."""
    hidden, *_, batch = work.MIMII
    if is_quick:
        work.MIMII = (hidden, 3, 2, 2, batch)
        work.MIMII_EPOCHS = 1
        work.SCRATCH /= "quick"
        work.CLIPS = 105
        work.MEMBERS = 15  # as the command chooses for so few clips
        work.IS_FAULTY = work.IS_FAULTY[::13][: work.CLIPS]
        work.FAN_CLIPS = 6
        work.FRAMES = 8
        work.GLOW_STEPS = 1
        return
    steps = 10 * 200 * 309 // batch  # ten epochs on the vectors of a member's 200 clips
    work.MIMII = (hidden, work.MEMBERS, work.PER_SAMPLE, steps, batch)
    work.FAN_CLIPS = work.CLIPS
    work.FRAMES = 1024  # these two take seconds on a GPU, so that a clock can tell them
    work.GLOW_STEPS = 200


def _open_jax() -> tuple[str, Callable[[], object]]:
    """Gives the device's name, and a function that waits until it is idle."""
    import jax

    name = f"jax {jax.__version__} on {jax.devices()[0].device_kind}"
    return name, lambda: jax.block_until_ready(jax.live_arrays())


def _open_torch(device: str) -> tuple[str, Callable[[], object]]:
    """Likewise. Its products may then use TF32, and its convolutions are tuned, as JAX's are."""
    import torch

    if device == "cpu":
        return f"torch {torch.__version__} on cpu", lambda: None
    torch.set_default_device(device)
    torch.set_float32_matmul_precision("high")
    torch.backends.cudnn.benchmark = True
    return f"torch {torch.__version__} on {torch.cuda.get_device_name()}", torch.cuda.synchronize


def _time_side(side: str, step: str, flags: argparse.Namespace) -> None:
    _set_sizes(flags.quick)
    device, wait = _open_jax() if side == "ours" else _open_torch(flags.device)
    run = getattr(importlib.import_module(side), _TIMINGS[step][0])()
    found: dict[str, Any] = {"device": device}
    for turn in ("first", "warm"):
        wait()
        began = time.perf_counter()
        outcome = run()
        wait()
        found[turn] = time.perf_counter() - began
        if turn == "first":
            found["quality"] = outcome() if callable(outcome) else outcome
        if side == "peers" and found["first"] > _LONG_SECONDS:
            found["warm"] = found[turn]
            break
    print(json.dumps(found))


def _compare_speed(step: str, flags: argparse.Namespace) -> str:
    sides = []
    for side in ("peers", "ours"):
        words = [step, "--side", side, "--device", flags.device, *["--quick"] * flags.quick]
        with tempfile.TemporaryDirectory() as cache:  # so that a first run compiles
            output = measure(__file__, *words, JAXAD_CACHE=cache).output
        sides.append(json.loads(output.splitlines()[-1]))
    peer, ours = sides
    lines = [
        f"{side['device']}: first {side['first']:.3g} s, warm {side['warm']:.3g} s, "
        f"quality {side['quality']:.4g}"
        for side in sides
    ]
    first, warm = (peer[turn] / ours[turn] for turn in ("first", "warm"))
    ratios = f"ratio: first {first:.2f}, warm {warm:.2f}, target {_TIMINGS[step][1]}"
    return "\n".join([*lines, ratios])


def _check_conformance(is_quick: bool) -> str:
    """Every method on every kind, and stored models against the scores that a CPU gave them."""
    stored = "store/test_fixtures_and_export.py::test_a_stored_model_loads_and_scores_as_it_did"
    command = [sys.executable, "-m", "pytest", "-n0", "-q", "--tb=short"]  # workers would share it
    command += [str(_TESTS / "model" / "test_conformance.py"), f"{_TESTS}/{stored}"]
    command += ["-k", "table-pca or v2-pca"] if is_quick else []
    if subprocess.run(command).returncode:
        raise SystemExit("some tests failed")
    return "passed"


def _compare_scores(is_quick: bool) -> str:
    with tempfile.TemporaryDirectory() as folder:
        words = [_HERE / "device_scores.py", folder, *["--quick"] * is_quick]
        measure(*words, JAX_PLATFORMS="cpu")
        return measure(*words).output.rstrip()


def _take_step(step: str, flags: argparse.Namespace) -> str:
    if step == "conformance":
        return _check_conformance(flags.quick)
    if step == "scores":
        return _compare_scores(flags.quick)
    return _compare_speed(step, flags)


def _take_steps(flags: argparse.Namespace) -> None:
    os.environ["JAX_PLATFORMS"] = _PLATFORMS[flags.device]
    os.environ.setdefault("CUDA_VISIBLE_DEVICES", "0")  # PyTorch's side uses only one
    os.environ["XLA_PYTHON_CLIENT_PREALLOCATE"] = "false"  # the main job starts another process
    print(measure("-c", "import jax; print(jax.devices())").output, flush=True)
    failed = []
    for step in flags.steps:
        try:
            print(f"== {step}\n{_take_step(step, flags)}\n", flush=True)
        except SystemExit as error:
            print(f"== {step}\n{error}\n", flush=True)
            failed.append(step)
    if failed:
        raise SystemExit(f"failed: {', '.join(failed)}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("steps", nargs="*", default=_STEPS, metavar="STEP", help=", ".join(_STEPS))
    parser.add_argument("--device", choices=_PLATFORMS, default="cuda")
    parser.add_argument("--quick", action="store_true", help="take only a few steps of training")
    parser.add_argument("--side", help=argparse.SUPPRESS)
    flags = parser.parse_args()
    if unknown := set(flags.steps) - set(_STEPS):
        parser.error(f"no such step: {', '.join(unknown)}")
    if flags.side:
        _time_side(flags.side, flags.steps[0], flags)
    else:
        _take_steps(flags)
