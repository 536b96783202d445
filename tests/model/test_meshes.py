"""The conformance suite's part that needs several devices. Run as a script, this is its job.

It scores the stored default model of each kind, or the stored models that its arguments name.
"""

import functools
import os
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest
from jax.sharding import AxisType, NamedSharding, PartitionSpec

import jaxad
from jaxad.kinds import KINDS
from jaxad.store.migrations import FORMAT_VERSION

FIXTURES = Path(__file__).parent.parent / "store" / "fixtures" / f"v{FORMAT_VERSION}"
DEVICES = 2
LENGTH = 3  # samples on each device
CUT = PartitionSpec("machines")


def assert_close(found, expected):
    np.testing.assert_allclose(found, expected, rtol=2e-3, atol=1e-3 * np.abs(expected).max())


def load_case(name):
    """A model, and `[machines, time]` samples and times that all differ."""
    stored = dict(np.load(FIXTURES / name / "expected.npz"))
    del stored["scores"]
    samples = next(iter(stored.values()))
    x = np.resize(samples, (DEVICES, LENGTH, *samples.shape[1:]))
    x = x * np.random.default_rng(0).uniform(0.98, 1.02, x.shape)
    times = 60 * np.arange(DEVICES * LENGTH, dtype=np.int32).reshape(DEVICES, LENGTH)
    return jaxad.load(FIXTURES / name), x.astype(np.float32), times


def check_on_meshes(model, x, times):
    expected = np.stack([model.score(*sequence) for sequence in zip(x, times, strict=True)])
    # Explicit axes are `make_mesh`'s default, but for jax 0.7, where they are automatic.
    explicit = jax.make_mesh((DEVICES,), CUT, (AxisType.Explicit,))
    for mesh in (explicit, jax.make_mesh((DEVICES,), CUT, (AxisType.Auto,))):
        everywhere = jax.device_put(model, NamedSharding(mesh, PartitionSpec()))
        sharded = jax.device_put((x, times), NamedSharding(mesh, CUT))
        with jax.transfer_guard("disallow"):
            scores = everywhere.score(*sharded)
            decisions = everywhere.decide(*sharded)
        assert_close(scores, expected)
        assert scores.sharding.is_equivalent_to(NamedSharding(mesh, CUT), 2)
        np.testing.assert_array_equal(decisions, model.thresholds.decide(np.asarray(scores)))

    # One sequence, cut in time, is still one sequence.
    joined = (x.reshape(-1, *x.shape[2:]), times.ravel())
    with jax.set_mesh(explicit):
        scores = jax.jit(jaxad.Model.score)(model, *jax.device_put(joined, CUT))
    assert_close(np.asarray(scores)[:LENGTH], expected[0])
    assert_close(scores, model.score(*joined))

    by_shard = jax.shard_map(model.score, mesh=explicit, in_specs=CUT, out_specs=CUT)
    assert_close(
        jax.jit(by_shard)(*jax.device_put(joined, NamedSharding(explicit, CUT))), expected.ravel()
    )


def check_whole_data_sets_under_a_mesh():
    rows = np.random.default_rng(0).normal(size=(200, 3))

    def fit_and_predict():
        model = jaxad.fit(rows, method="ae", hidden=(2,), epochs=1, steps_per_epoch=3)
        return model.predict(rows).score

    expected = fit_and_predict()
    with jax.set_mesh(jax.make_mesh((DEVICES,), CUT)):
        assert_close(fit_and_predict(), expected)


@pytest.mark.slow
@pytest.mark.parametrize("features", [3, 40])
def test_a_search_among_many_rows_works_inside_shard_map(features, key, rng):
    """It has loops that the suite's few rows never reach."""
    detector = jaxad.detectors.neighbours()
    state = detector.fit(key, rng.normal(size=(3000, features)))
    mesh = jax.make_mesh((1,), CUT)
    x = jax.device_put(rng.normal(size=(4, features)).astype("f4"), NamedSharding(mesh, CUT))
    score = functools.partial(detector.score, state)
    by_shard = jax.shard_map(score, mesh=mesh, in_specs=CUT, out_specs=CUT)
    assert_close(jax.jit(by_shard)(x), jax.jit(score)(np.asarray(x)))


@pytest.mark.slow
def test_each_kinds_default_scores_on_two_devices_as_on_one():
    devices = {"JAX_NUM_CPU_DEVICES": str(DEVICES), "JAX_PLATFORMS": "cpu"}
    defaults = [kind.traits.default_method for kind in KINDS.values()]
    command = [sys.executable, __file__, *defaults]
    subprocess.run(command, env=os.environ | devices, check=True, timeout=300)


if __name__ == "__main__":
    check_whole_data_sets_under_a_mesh()
    for name in sys.argv[1:]:
        print(name, flush=True)
        check_on_meshes(*load_case(name))
