"""Several devices or processes give the results of one. Run as a script, this is their job."""

import glob
import os
import signal
import socket
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import pytest

pytestmark = pytest.mark.slow


def join_on_loopback(initialize):
    address, number = os.environ["COORDINATOR"], int(os.environ["PROCESS"])
    initialize(address, 2, number, cluster_detection_method="deactivate")


def job(out):
    import jax

    if "COORDINATOR" in os.environ:
        join_on_loopback(jax.distributed.initialize)
    from jaxad import detectors, score_all, usdr
    from jaxad.core import devices, transfer
    from jaxad.core.rows import LazyRows
    from jaxad.features import Clips
    from jaxad.training import loop

    run_epoch, used = loop._Job._run_epoch, set()

    def watched(*arguments):
        learners = run_epoch(*arguments)
        leaf = jax.tree.leaves(learners.variables["params"])[0]
        used.add((len(leaf.sharding.device_set), leaf.sharding.is_fully_replicated))
        return learners

    loop._Job._run_epoch = watched
    key, rows = jax.random.key(0), np.random.default_rng(0).normal(size=(330, 5))
    member = detectors.autoencoder(hidden=(4,), epochs=2, steps_per_epoch=5, batch_size=16)
    results = {
        "members": usdr.fit_ensemble(key, member, rows, usdr.circular_subsets(330, 11, 3)).residuals
    }
    small = {"width": 8, "layers": 2, "epochs": 2, "steps_per_epoch": 5, "validation_share": 0.2}
    for batch in (16, 13):
        alone = detectors.qae(score="r", batch_size=batch, **small)
        results[f"batch {batch}"] = score_all(alone, alone.fit(key, rows), rows)

    class Watched(LazyRows):
        shape = rows.shape

        def __getitem__(self, positions):
            read.update(positions.ravel().tolist())
            return rows[positions].astype(np.float32)

    # Each process is asked for every row. The figures of free memory differ, as real ones would.
    everything, shares = np.arange(336).clip(max=329).reshape(8, 42), []
    for free in (None, 2**30 if jax.process_index() == 0 else 100):
        devices.free_bytes, read = lambda free=free: free, set()
        batch = transfer.batches_from(Watched(), reads=1000)(everything, 0)
        for shard in batch.addressable_shards:
            assert (shard.data == rows[everything].astype(np.float32)[shard.index]).all()
        shares.append(len(read) / len(rows))
    clips = Clips.of(list(rows.reshape(33, 10, 5)), context=3)
    ensemble = usdr.fit_ensemble(key, member, clips, usdr.circular_subsets(33, 3, 2))
    results["clips"] = ensemble.residuals
    np.savez(out, used=sorted(used), shares=shares, **results)


def job_on_a_pod(*flags):
    """The command, where `initialize` finds the others unaided, as on a pod."""
    import jax

    from jaxad import cli

    jax.config.update("jax_platforms", "cpu")
    initialize = jax.distributed.initialize
    jax.distributed.initialize = lambda: join_on_loopback(initialize)
    status = cli.main(flags)
    assert jax.process_count() == 2 and jax.config.jax_compilation_cache_dir is None
    return status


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
    for name in set(expected) - {"used", "shares"}:
        np.testing.assert_allclose(found[name], expected[name], rtol=1e-4, atol=1e-6)


def test_eight_devices(on_one_device, tmp_path):
    assert start(tmp_path / "out.npz", 8).wait(300) == 0
    check_same(tmp_path / "out.npz", on_one_device, 8)


def free_address():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return f"127.0.0.1:{probe.getsockname()[1]}"


def test_two_processes(on_one_device, tmp_path):
    address = free_address()
    jobs = [start(tmp_path / f"{n}.npz", 1, COORDINATOR=address, PROCESS=str(n)) for n in range(2)]
    try:
        assert [job.wait(300) for job in jobs] == [0, 0]
    finally:
        for job in jobs:
            job.kill()
    for number in range(2):
        check_same(tmp_path / f"{number}.npz", on_one_device, 2)
        shares = np.load(tmp_path / f"{number}.npz")["shares"]
        np.testing.assert_allclose(shares, [0.5, 0.5], atol=0.02)  # batch by batch, and kept


def test_an_experiment_on_a_pod_needs_no_address_and_saves(tmp_path):
    flags = ["run", "qae_tables", "--config.seeds=1", "--config.methods=deep_svdd"]
    flags += ["--config.network.layers=2", "--config.training.epochs=2"]
    flags += ["--config.simulated.rows=300", "--config.simulated.sensors=4", "--workdir", tmp_path]
    pod = {"TPU_WORKER_HOSTNAMES": "127.0.0.1,127.0.0.1", "JAX_PLATFORMS": ""}
    pod |= {"COORDINATOR": free_address(), "JAXAD_CHECKPOINT_SECONDS": "0"}
    jobs = [
        subprocess.Popen([sys.executable, __file__, *flags], env=os.environ | pod | {"PROCESS": n})
        for n in "01"
    ]
    try:
        assert [job.wait(300) for job in jobs] == [0, 0]
    finally:
        for job in jobs:
            job.kill()
    assert pd.read_csv(tmp_path / "scores.csv").score.notna().all()


def test_an_experiment_on_two_processes_is_killed_and_goes_on(jaxad_command, tmp_path):
    flags = ["run", "qae_tables", "--config.seeds=3", "--config.methods=pca,deep_svdd"]
    flags += ["--config.network.layers=2", "--config.training.epochs=30"]
    flags += ["--config.simulated.rows=300", "--config.simulated.sensors=4", "--workdir"]
    assert jaxad_command(*flags, tmp_path / "one").status == 0

    def run_both_until(is_time_to_kill):
        shared = {"JAX_COORDINATOR_ADDRESS": free_address(), "JAX_NUM_PROCESSES": "2"}
        shared |= {"JAX_PLATFORMS": "cpu", "JAXAD_CHECKPOINT_SECONDS": "0"}
        shared |= {"TPU_SKIP_MDS_QUERY": "1"}  # on a TPU machine, ask no server about a cluster
        with (tmp_path / "log").open("w") as log:
            jobs = [
                subprocess.Popen(
                    [sys.executable, "-m", "jaxad", *flags, tmp_path / "two"],
                    env=os.environ | shared | {"JAX_PROCESS_ID": number},
                    stderr=log,
                )
                for number in "01"
            ]
        deadline = time.monotonic() + 300
        while None in [job.poll() for job in jobs] and time.monotonic() < deadline:
            if is_time_to_kill():
                break
            time.sleep(0.01)
        for job in jobs:
            job.kill()
        return [job.wait() for job in jobs]

    def has_a_checkpoint():
        saved = f"{tmp_path}/two/.progress/*/training-1/*/[3-9]"
        return glob.glob(saved)  # noqa: PTH207 (Path.glob fails if a folder vanishes)

    assert run_both_until(has_a_checkpoint) == [-signal.SIGKILL] * 2
    assert run_both_until(lambda: False) == [0, 0]
    log = (tmp_path / "log").read_text()
    assert "Reusing 1 finished" in log and "Going on from a checkpoint" in log
    one, two = (pd.read_csv(tmp_path / name / "scores.csv") for name in ("one", "two"))
    pd.testing.assert_frame_equal(one, two, rtol=1e-2, atol=1e-4)


if __name__ == "__main__":
    sys.exit(job_on_a_pod(*sys.argv[1:]) if sys.argv[1] == "run" else job(sys.argv[1]))
