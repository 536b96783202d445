"""Real kills. Each run is forked from a server that has imported JAX but not started it."""

import errno
import itertools
import multiprocessing
import os
import signal

import numpy as np
import pandas as pd
import pytest

import jaxad
from jaxad.store.checkpoints import locked

SMALL = ["--config.seeds=2", "--config.methods=rapp,pca,deep_svdd", "--config.network.layers=2"]
SMALL += [
    "--config.training.epochs=12",
    "--config.simulated.rows=400",
    "--config.simulated.sensors=4",
]

# Kills the process at its n-th epoch or change of a folder: inside a save, or between two.
RUN = """
import itertools, os, signal, sys
from jaxad.core import parallel
from jaxad import cli
from jaxad.training import loop
os.environ.update(environment)
sys.stdout = sys.stderr = open(log, "a", buffering=1)
count = itertools.count(1)
def maybe_die():
    if next(count) == moment:
        os.kill(os.getpid(), signal.SIGKILL)
def watch(event, details):
    if event in ("os.rename", "os.rmdir", "os.mkdir") and str(details[0]).startswith(folder):
        maybe_die()
sys.addaudithook(watch)
run_epoch = loop._Job._run_epoch
loop._Job._run_epoch = lambda *a: (maybe_die(), run_epoch(*a), print("EPOCH"))[1]
sys.exit(cli.main(arguments))
"""


@pytest.fixture(scope="module")
def forked():
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(
        ["jaxad.experiments.qae.tables", "jaxad.cli.fit", "orbax.checkpoint"]
    )

    def run(folder, moment, *arguments):
        environment = {"JAXAD_CHECKPOINT_SECONDS": "0", "JAXAD_CACHE": os.environ["JAXAD_CACHE"]}
        given = {
            "folder": str(folder),
            "log": f"{folder}.log",
            "moment": moment,
            "environment": environment,
        }
        process = context.Process(
            target=exec, args=(RUN, given | {"arguments": list(map(str, arguments))})
        )
        process.start()
        process.join(300)
        return process.exitcode

    return run


def epochs_run(folder):
    return folder.with_suffix(".log").read_text().count("EPOCH")


@pytest.mark.slow
def test_an_experiment_killed_at_twenty_moments_ends_with_the_same_numbers(forked, tmp_path):
    """A save makes about 20 changes, so the moments span the first three."""
    whole, killed = tmp_path / "whole", tmp_path / "killed"
    assert forked(whole, 0, "run", "qae_tables", "--workdir", whole, *SMALL) == 0
    for moment in np.random.default_rng(0).permutation(np.arange(5, 65, 3)).tolist():
        assert (
            forked(killed, moment, "run", "qae_tables", "--workdir", killed, *SMALL)
            == -signal.SIGKILL
        )
    before = epochs_run(killed)
    assert forked(killed, 0, "run", "qae_tables", "--workdir", killed, *SMALL) == 0
    for name in ("metrics.csv", "scores.csv"):
        assert (killed / name).read_text() == (whole / name).read_text()
    assert epochs_run(killed) - before < epochs_run(whole)
    before = epochs_run(killed)
    assert forked(killed, 0, "run", "qae_tables", "--workdir", killed, *SMALL) == 0
    assert epochs_run(killed) == before and not list(killed.rglob("*.partial"))


@pytest.mark.slow
def test_a_killed_fit_goes_on_and_the_old_model_stays_whole(forked, tmp_path, rng):
    rows, folder = rng.normal(size=(200, 3)), tmp_path / "work"
    np.save(tmp_path / "rows.npy", rows)
    jaxad.save(jaxad.fit(rows, method="pca"), folder / "model")
    command = [
        "fit",
        tmp_path / "rows.npy",
        "--out",
        folder / "model",
        "--method=ae",
        "--config.epochs=8",
    ]
    moments = itertools.count(25, 3)  # one fixed moment can fall in the last clearing up every time
    while (status := forked(folder, next(moments), *command)) and epochs_run(folder) < 40:
        assert status == -signal.SIGKILL and jaxad.load(folder / "model").method in ("pca", "ae")
    assert status == 0 and "Going on" in folder.with_suffix(".log").read_text()
    expected = jaxad.fit(rows, method="ae", epochs=8).score_all(rows)
    np.testing.assert_array_equal(jaxad.load(folder / "model").score_all(rows), expected)
    assert [path.name for path in folder.iterdir()] == ["model"]


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_a_work_directory_in_use_or_of_another_config_is_left_alone(run_config, tmp_path):
    small = {"methods": "pca", "seeds": 1}
    _, workdir = run_config("qae_tables", **small)
    before = contents(workdir)
    assert run_config("qae_tables", seed=1, **small)[0].refused("another config (seed)")
    assert contents(workdir) == before
    with locked(workdir / ".progress" / "lock", workdir):
        assert run_config("qae_tables", **small)[0].refused("in use")
    (tmp_path / "mine").mkdir()
    (tmp_path / "mine" / "scores.csv").write_text("precious")
    assert run_config("qae_tables", "mine", **small)[0].refused("scores.csv from elsewhere")


def test_changed_data_is_not_taken_for_finished(run_config, tmp_path, rng):
    areas = []
    for shift in (0, 9):
        table = pd.DataFrame(rng.normal(size=(200, 3)), columns=list("abc")).assign(
            bad=np.arange(200) % 5 // 4
        )
        table.assign(a=table.a + shift * table.bad).to_csv(tmp_path / "t.csv", index=False)
        _, workdir = run_config(
            "qae_tables", methods="knn", data__path=tmp_path / "t.csv", data__label="bad"
        )
        areas.append(pd.read_csv(workdir / "metrics.csv").value.mean())
    assert areas[0] < 0.7 and areas[1] > 0.99


@pytest.mark.parametrize("flag", ["--out", "--report"])
def test_an_output_replaces_our_own_file_and_no_other(jaxad_command, tmp_path, rng, flag):
    np.save(data := tmp_path / "rows.npy", rng.normal(size=(60, 3)))
    assert [jaxad_command("refine", data, flag, tmp_path / "out").status for _ in range(2)] == [
        0,
        0,
    ]
    (tmp_path / "out").write_text("id,name\n1,precious\n")
    assert jaxad_command("refine", data, flag, tmp_path / "out").refused("not written by jaxad")
    assert "precious" in (tmp_path / "out").read_text()


@pytest.mark.parametrize(
    ("trouble", "status", "message"),
    [
        (OSError(errno.ENOSPC, "No space left on device"), 2, "No space left"),
        (KeyboardInterrupt(), 130, "interrupted"),
    ],
    ids=["full disk", "ctrl-c"],
)
def test_a_full_disk_or_ctrl_c_leaves_the_previous_model(
    jaxad_command, tmp_path, rng, monkeypatch, trouble, status, message
):
    np.save(data := tmp_path / "rows.npy", rng.normal(size=(60, 3)))
    jaxad_command("fit", data, "--out", tmp_path / "m", "--method=pca")

    def fail(_):
        raise trouble

    monkeypatch.setattr(os, "fsync", fail)
    outcome = jaxad_command("fit", data, "--out", tmp_path / "m", "--method=mahalanobis")
    assert outcome.status == status and message in outcome.err
    assert jaxad.load(tmp_path / "m").method == "pca"


@pytest.mark.slow
def test_an_update_killed_at_any_change_of_its_folder_leaves_the_old_model_or_the_new(
    forked, tmp_path, rng
):
    model, data, rows = tmp_path / "model", tmp_path / "new.npy", rng.normal(size=(600, 3))
    jaxad.save(old := jaxad.fit(rows[:400], method="mahalanobis"), model)
    np.save(data, rows[400:] + 1)
    new, seen = old.update(rows[400:] + 1), []
    for moment in range(1, 100):
        status = forked(model, moment, "update", model, data)
        found = jaxad.load(model)
        seen.append(found.record.tracker is not None)
        expected = new if seen[-1] else old
        np.testing.assert_allclose(found.score(rows), expected.score(rows), rtol=1e-5)
        assert found.thresholds.upper == pytest.approx(expected.thresholds.upper)
        if status == 0:
            break
    assert status == 0 and len(seen) > 3 and seen[-1] and not seen[0]
