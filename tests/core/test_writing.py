"""What a run leaves behind when it is killed in the middle of a write."""

import contextlib
import signal
import subprocess
import sys

import filelock
import pytest

from jaxad.core.writing import writing, writing_folder

WRITER = """
import sys
from pathlib import Path
from jaxad.cli.terminal import run_in_terminal
from jaxad.core.writing import writing, writing_folder

def work():
    folder = Path(sys.argv[1])
    with writing(folder / "scores.csv") as stream, writing_folder(folder / "model") as model:
        stream.write("theirs")
        (model / "part").touch()
        print("writing", flush=True)
        sys.stdin.read()

sys.exit(run_in_terminal(work))
"""


@pytest.fixture
def folder(tmp_path):
    (odd := tmp_path / "Plant [2024] *?{a}").mkdir()
    (odd / "scores.csv").write_text("old")
    return odd


@contextlib.contextmanager
def half_written(folder):
    command = [sys.executable, "-c", WRITER, folder]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as writer:
        assert writer.stdout.readline().strip() == b"writing"
        yield writer


def names_in(folder):
    return sorted(path.name for path in folder.iterdir())


def test_a_terminated_run_leaves_nothing(folder):
    with half_written(folder) as writer:
        writer.terminate()
        assert writer.wait() == -signal.SIGTERM
    assert names_in(folder) == ["scores.csv"] and (folder / "scores.csv").read_text() == "old"


def test_the_next_write_clears_up_after_a_killed_run(folder):
    (folder / ".notes.0123abcd.partial" / "somebody's").mkdir(parents=True)
    with half_written(folder) as writer:
        writer.kill()
    assert len(names_in(folder)) == 4
    with writing(folder / "another.csv"):
        pass
    assert names_in(folder) == [".notes.0123abcd.partial", "another.csv", "scores.csv"]


def test_a_live_run_is_not_disturbed(folder):
    with half_written(folder) as writer, writing(folder / "scores.csv") as stream:
        stream.write("ours")
    assert writer.returncode == 0 and names_in(folder) == ["model", "scores.csv"]
    assert (folder / "scores.csv").read_text() == "theirs" and names_in(folder / "model") == [
        "part"
    ]


@pytest.mark.parametrize("name", ["[ab]", "*", ".hidden", "é 温度", "n" * 255])
def test_any_legal_name_can_be_written(name, folder):
    with writing_folder(folder / name) as staging, writing(staging / name) as stream:
        stream.write("whole")
    assert (folder / name / name).read_text() == "whole"
    assert names_in(folder) == sorted([name, "scores.csv"]) and names_in(folder / name) == [name]


def test_a_drive_without_locks_is_written_to_and_not_cleared(folder, monkeypatch):
    def refuse(*_, **__):
        raise NotImplementedError

    monkeypatch.setattr(filelock.FileLock, "acquire", refuse)
    with writing(folder / "a") as outer, writing(folder / "b") as inner:
        outer.write("a")
        inner.write("b")
    assert names_in(folder) == ["a", "b", "scores.csv"]
