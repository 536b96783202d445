"""Several devices or processes give the results of one. Run as a script, this is their job."""

import os
import socket
import subprocess
import sys

import numpy as np
import pytest


def job(out):
    import jax

    if "COORDINATOR" in os.environ:
        jax.distributed.initialize(os.environ["COORDINATOR"], 2, int(os.environ["PROCESS"]))
    from jaxad import detectors, score_all, usdr
    from jaxad.training import steps

    take_steps, used = steps.take_steps, set()

    def watched(*arguments):
        learners = take_steps(*arguments)
        leaf = jax.tree.leaves(learners.variables["params"])[0]
        used.add((len(leaf.sharding.device_set), leaf.sharding.is_fully_replicated))
        return learners

    steps.take_steps = watched
    key, rows = jax.random.key(0), np.random.default_rng(0).normal(size=(330, 5))
    member = detectors.autoencoder(hidden=(4,), epochs=2, steps_per_epoch=5, batch_size=16)
    results = {
        "members": usdr.fit_ensemble(key, member, rows, usdr.circular_subsets(330, 11, 3)).residuals
    }
    small = {"width": 8, "layers": 2, "epochs": 2, "steps_per_epoch": 5, "validation_share": 0.2}
    for batch in (16, 13):
        alone = detectors.qae(score="r", batch_size=batch, **small)
        results[f"batch {batch}"] = score_all(alone, alone.fit(key, rows), rows)
    np.savez(out, used=sorted(used), **results)


def start(out, devices, **environment):
    flags = {
        "XLA_FLAGS": f"--xla_force_host_platform_device_count={devices}",
        "JAX_PLATFORMS": "cpu",
    }
    return subprocess.Popen([sys.executable, __file__, out], env=os.environ | flags | environment)


@pytest.fixture(scope="module")
def on_one_device(tmp_path_factory):
    out = tmp_path_factory.mktemp("one") / "out.npz"
    assert start(out, 1).wait(300) == 0
    return np.load(out)


def check_same(out, expected, devices):
    found = np.load(out)
    assert found["used"].tolist() == [[devices, False], [devices, True]]  # by member, and by batch
    for name in set(expected) - {"used"}:
        np.testing.assert_allclose(found[name], expected[name], rtol=1e-4, atol=1e-6)


def test_eight_devices(on_one_device, tmp_path):
    assert start(tmp_path / "out.npz", 8).wait(300) == 0
    check_same(tmp_path / "out.npz", on_one_device, 8)


def test_two_processes(on_one_device, tmp_path):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    jobs = [start(tmp_path / f"{n}.npz", 1, COORDINATOR=address, PROCESS=str(n)) for n in range(2)]
    try:
        assert [job.wait(300) for job in jobs] == [0, 0]
    finally:
        for job in jobs:
            job.kill()
    for number in range(2):
        check_same(tmp_path / f"{number}.npz", on_one_device, 2)


if __name__ == "__main__":
    job(sys.argv[1])
