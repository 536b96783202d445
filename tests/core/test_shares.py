"""Two processes with their own files give the results of one. As a script, this is their job.

Each has a copy of the data in which the other's files are spoilt, so reading one would show.
"""

import json
import os
import shutil
import subprocess
import sys
import warnings
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
import soundfile

import jaxad
from jaxad import cli, detectors, usdr
from jaxad.core import processes, shares
from jaxad.data import Request, read_clips
from jaxad.experiments import compare_runs
from jaxad.kinds.base import structure_of

MACHINES = 6
CLIPS = 24
SWEEP = ["run", "qae_tables", "--config.seeds=1", "--config.methods=pca,deep_svdd"]
SWEEP += ["--config.network.layers=2", "--config.training.epochs=2", "--config.data.label=label"]
SWEEP += ["--sweep", "data.path=tables/0.csv,tables/1.csv", "--workdir", "sweep"]


def write_data(folder):
    """Only the later machines have a third state, oil and a stroke. The last is nearly new."""
    rng = np.random.default_rng(0)
    for name in ("fleet", "clips", "tables"):
        (folder / name).mkdir(parents=True)
    minutes = np.arange(400)
    sun = np.convolve(rng.normal(size=409), np.ones(10), "valid")
    for number in range(MACHINES):
        is_later = number >= MACHINES // 2
        columns = {
            "time": pd.date_range("2026-01-05", periods=len(minutes), freq="min"),
            "state": rng.choice(["low", "high", "boost"][: 2 + is_later], len(minutes)),
            "power": sun + 0.1 * rng.normal(size=len(minutes)),
            "stroke": 5 * is_later * np.sin(minutes / 2) + rng.normal(number, 1, len(minutes)),
            "oil": rng.normal(size=len(minutes)) if is_later else np.nan,
            "energy": rng.integers(1, 9, len(minutes)).cumsum(),
        }
        rows = pd.DataFrame(columns)[: 20 if number == MACHINES - 1 else None]
        rows.to_csv(folder / "fleet" / f"pump-{number}.csv", index=False)
    for number in range(CLIPS):
        soundfile.write(folder / "clips" / f"{number:02}.wav", rng.uniform(-1, 1, 4000), 16000)
    for number in range(2):
        table = pd.DataFrame(rng.normal(size=(300, 4))).add_prefix("sensor ")
        table["label"] = 1 * (table.index % 10 == 0)
        table.to_csv(folder / "tables" / f"{number}.csv", index=False)


def spoil_the_others_files(folder, process):
    machines = range(3, 6) if process == 0 else range(3)
    # Each has three of the six members, which train on four of the six blocks of four clips.
    clips = range(16, 24) if process == 0 else range(4, 12)
    for number in machines:
        (folder / "fleet" / f"pump-{number}.csv").write_text("time,other\n2026-01-05,1\n")
    for number in clips:
        (folder / "clips" / f"{number:02}.wav").write_bytes(b"")
    (folder / "tables" / f"{1 - process}.csv").write_text("")


def do_the_work():
    assert cli.main(["fit", "fleet", "--unit", "file", "--probes", "2", "--out", "model"]) == 0
    member = detectors.autoencoder(hidden=(4,), epochs=2, steps_per_epoch=5, batch_size=16)
    files = sorted(Path("clips").iterdir())
    subsets = usdr.circular_subsets(CLIPS, 6, 2)
    if jax.process_count() > 1:
        ensemble = usdr.fit_ensemble(jax.random.key(0), member, files, subsets, read=read_clips)
    else:
        ensemble = usdr.fit_ensemble(jax.random.key(0), member, read_clips("clips"), subsets)
    np.savez("ensemble.npz", ensemble.residuals, *jax.tree.leaves(ensemble.states))
    assert cli.main(SWEEP) == 0


def list_errors():
    """What a process is told of mistakes, after each of which both must be able to go on."""

    def fail_in_the_second(task):
        if task:
            raise jaxad.InputError("a bad file")

    def fit(data, **options):
        with jaxad.divided():
            jaxad.fit(data, request=Request(unit="unit"), **options)

    own = pd.read_csv(f"fleet/pump-{3 * jax.process_index()}.csv")
    mistakes = [
        lambda: shares.share_out(fail_in_the_second, [0, 1]),
        lambda: fit(own.assign(unit="pump")),
        lambda: fit(own.assign(unit=jax.process_index()), method="pca"),
        lambda: fit("tables/0.csv"),
    ]
    errors = []
    for mistake in mistakes:
        with pytest.raises(jaxad.InputError) as raised:
            mistake()
        errors.append(str(raised.value))
    return errors


@pytest.fixture(scope="module")
def folders(tmp_path_factory):
    """That of one process, and those of the two, which have two devices each."""
    from tests.core.test_sharding import free_address

    one, *two = (tmp_path_factory.mktemp("shares") / name for name in ("one", "0", "1"))
    write_data(one)
    address = free_address()
    shared = {"JAX_COORDINATOR_ADDRESS": address, "JAX_COORDINATOR_BIND_ADDRESS": address}
    shared |= {"JAX_NUM_PROCESSES": "2", "JAX_PLATFORMS": "cpu", "TPU_SKIP_MDS_QUERY": "1"}
    shared["JAXAD_CHECKPOINT_SECONDS"] = "0"  # so that the second process saves arrays too
    shared["XLA_FLAGS"] = f"{os.getenv('XLA_FLAGS', '')} --xla_force_host_platform_device_count=2"
    jobs = []
    try:
        for number, folder in enumerate(two):
            shutil.copytree(one, folder)
            spoil_the_others_files(folder, number)
            environment = os.environ | shared | {"JAX_PROCESS_ID": str(number)}
            jobs.append(subprocess.Popen([sys.executable, __file__], cwd=folder, env=environment))
        with pytest.MonkeyPatch.context() as patch:
            patch.chdir(one)
            do_the_work()
        assert [job.wait(600) for job in jobs] == [0, 0]
    finally:
        for job in jobs:
            job.kill()
    return one, *two


@pytest.mark.slow
def test_a_divided_fleet_gets_the_model_of_one_process(folders):
    one, first, second = folders
    expected = jaxad.load(one / "model")
    found = jaxad.load(first / "model")
    assert not (second / "model").exists()
    assert expected.preprocessing.siblings.features == (3,)  # after the three states
    assert np.any(expected.state["detector"].shapes.weights, 1).tolist()[:5] == [0, 0, 0, 1, 1]
    assert [meter.feature for meter in expected.preprocessing.meters] == [6]
    assert structure_of(found.preprocessing) == structure_of(expected.preprocessing)
    assert found.thresholds.promise == expected.thresholds.promise
    assert found.thresholds.sensitivity == expected.thresholds.sensitivity
    np.testing.assert_array_equal(found.record.history, expected.record.history)
    np.testing.assert_array_equal(found.fingerprint.hashes, expected.fingerprint.hashes)

    shutil.copy(one / "fleet" / "pump-0.csv", one / "fleet" / "unknown.csv")
    with warnings.catch_warnings(action="ignore", category=jaxad.DataWarning):
        scores = [model.predict(one / "fleet")["score"] for model in (found, expected)]
    assert scores[0].notna().all()
    np.testing.assert_allclose(*scores, rtol=1e-3)


@pytest.mark.slow
def test_both_processes_get_the_whole_ensemble(folders):
    expected, *ensembles = (np.load(folder / "ensemble.npz") for folder in folders)
    for found in ensembles:
        for name in expected:
            np.testing.assert_allclose(found[name], expected[name], rtol=1e-4, atol=1e-5)


@pytest.mark.slow
def test_each_process_writes_its_own_runs_and_the_first_compares_them_all(folders):
    one, *two = (folder / "sweep" for folder in folders)
    assert [len(list(folder.glob("*/metrics.csv"))) for folder in two] == [1, 1]
    found, expected = (compare_runs(sweeps).query("metric != 'seconds'") for sweeps in (two, [one]))
    pd.testing.assert_frame_equal(found, expected, atol=1e-3)
    assert "tables/1.csv" in (two[0] / "sweep.html").read_text("utf-8")
    assert not (two[1] / "sweep.html").exists()


@pytest.mark.slow
def test_an_error_in_one_process_stops_both(folders):
    first, second = (json.loads((folder / "errors.json").read_text()) for folder in folders[1:])
    assert [first[0], second[0]] == ["process 1: a bad file", "a bad file"]
    for errors in (first, second):
        assert "several processes have rows of pump" in errors[1]
        assert "only with a method for logs" in errors[2]
        assert "1 file(s) cannot be divided among 2 processes" in errors[3]


def test_one_process_does_all_the_tasks_with_all_its_devices():
    assert shares.share_out(lambda task: (task, shares.is_apart()), "ab") == [
        ("a", False),
        ("b", False),
    ]


if __name__ == "__main__":
    processes.join()
    do_the_work()
    Path("errors.json").write_text(json.dumps(list_errors()))
