"""What happens where a package, or a part of Unix, is missing. Each is really hidden."""

import io
import os
import subprocess
import sys
import textwrap
import tomllib
from unittest import mock

import numpy as np
import pandas as pd
import pytest
import soundfile

import jaxad
from jaxad.data.datasets import pretrained
from jaxad.data.formats.files import File
from jaxad.data.formats.waveforms import blocks_of
from jaxad.live import incoming

# Standard modules that use these have loaded by then, as they take other ways on Windows.
AS_ON_WINDOWS = """
import asyncio, multiprocessing.connection, os, select, shutil, signal, subprocess, sys
import filelock, psutil
for name in "array_record fcntl grp pty pwd resource termios".split():
    sys.modules[name] = None
for module, names in {
    os: "fork getuid killpg mkfifo pread pwrite sched_getaffinity sysconf",
    select: "poll",
    signal: "SIGALRM SIGHUP SIGKILL SIGPIPE SIGUSR1 alarm",
}.items():
    for name in names.split():
        vars(module).pop(name, None)
os.process_cpu_count = os.cpu_count
select.select = lambda *_: os.fstat(-1)  # an OSError, as for anything but a socket
"""
READERS = "av flyr h5py imagecodecs nptdms python_calamine pyuff tifffile"


def python(*parts):
    return [sys.executable, "-c", "\n".join(map(textwrap.dedent, parts))]


@pytest.mark.slow
def test_builders_give_the_same_without_array_record(write_clips, tmp_path):
    from jaxad.data import mimii
    from jaxad.data.datasets import builders

    clips = write_clips(tmp_path / "normal", [None] * 105)  # TFDS's own writer would keep 100
    expected = list(builders.each_example(mimii.Mimii(clips, data_dir=tmp_path / "cache")))
    program = """
        import numpy as np
        from jaxad.data import mimii
        from jaxad.data.datasets import builders
        for _ in ("prepared", "reused"):
            builder = mimii.Mimii("normal", data_dir="cache")
            found = [example["log_mel"] for example in builders.each_example(builder)]
        last = builder.as_data_source(split="train")[104]
        np.testing.assert_array_equal(last["log_mel"], found[-1])
        np.save("found", found)
    """
    subprocess.run(python(AS_ON_WINDOWS, program), cwd=tmp_path, check=True)
    assert list(tmp_path.rglob("*.parquet-*"))
    np.testing.assert_array_equal(np.load(tmp_path / "found.npy"), [e["log_mel"] for e in expected])


@pytest.mark.slow
def test_the_command_needs_neither_unix_nor_other_formats_readers(tmp_path, rng):
    rows = pd.DataFrame(rng.normal(size=(300, 2)), columns=["a", "b"])
    rows.to_csv(tmp_path / "rows.csv", index=False)
    program = f"""
        sys.modules.update(dict.fromkeys("{READERS}".split()))
        import importlib, pkgutil, jaxad
        from jaxad.cli import main
        for module in pkgutil.walk_packages(jaxad.__path__, "jaxad."):
            if module.name.split(".")[1] in ("cli", "core", "kinds", "live", "model", "report"):
                importlib.import_module(module.name)
        assert main(["fit", "rows.csv", "--out=model", "--method=pca"]) == 0
        sys.exit(main(["watch", "model", "-", "--samples"]))
    """
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(python(AS_ON_WINDOWS, program), cwd=tmp_path, **pipes) as child:
        for lines in (b"a,b\n0,0\n", b"0,0.1\n"):
            child.stdin.write(lines)
            child.stdin.flush()
            assert b'"score"' in child.stdout.readline()
        child.terminate()  # while the pipe is open and silent
        assert child.wait(60) == 0


def test_a_pipe_is_followed_without_select():
    reading, writing = os.pipe()
    with os.fdopen(reading, "rb") as stream, os.fdopen(writing, "wb", buffering=0) as writer:
        writer.write(b"title\nbuffered")
        stream.readline()
        with mock.patch("select.select", side_effect=OSError):
            pipe = incoming.incoming(stream)
        assert pipe.is_ready(0) and pipe.read(99) == b"buffered"
        assert not pipe.is_ready(0.01)
        writer.write(b"later")
        assert pipe.is_ready(60) and pipe.read(99) == b"later" and not pipe.has_more()
        writer.close()
        assert pipe.is_ready(60) and pipe.read(99) == b""
    assert incoming.incoming(io.BytesIO(b"in memory")).read(99) == b"in memory"


@pytest.mark.parametrize(
    ("package", "name", "start"),
    [
        ("av", "a.mp3", b"ID3"),
        ("av", "a.avi", b"RIFF"),
        ("h5py", "a.mat", b"\x89HDF\r\n\x1a\n"),
        ("nptdms", "a.tdms", b"TDSm"),
        ("pyuff", "a.uff", b"    -1"),
        ("python_calamine", "a.xlsx", b"PK\x03\x04"),
        ("tifffile", "a.tif", b"II*\0"),
    ],
)
def test_a_missing_reader_is_named(package, name, start, jaxad_command, tmp_path, monkeypatch):
    (tmp_path / name).write_bytes(start + bytes(600))
    monkeypatch.setitem(sys.modules, package, None)
    outcome = jaxad_command("fit", tmp_path / name, "--out", tmp_path / "model")
    assert outcome.refused(name, f"pip install {package.replace('_', '-')}")
    assert "damaged" not in outcome.err


def test_the_installed_pyav_reads_a_file_whose_tags_are_not_utf8(tmp_path):
    """Each Python gets another release of it, so `.ci/run` repeats this on Colab's."""
    path = tmp_path / "a.mp3"
    soundfile.write(path, 0.5 * np.sin(np.arange(16000) / 5), 16000)
    frame = b"TIT2\0\0\0\5\0\0\3caf\xe9"  # a title that claims to be UTF-8
    path.write_bytes(b"ID3\4\0\0\0\0\0" + bytes([len(frame)]) + frame + path.read_bytes())
    samples = np.concatenate([block.channel(0) for block in blocks_of(File("a.mp3", path))])
    assert len(samples) >= 16000 and samples.std() == pytest.approx(0.5 / np.sqrt(2), rel=0.1)


@pytest.mark.parametrize("package", ["huggingface_hub", "safetensors.numpy"])
def test_the_extra_for_pretrained_weights_is_named(package, monkeypatch, tmp_path):
    (tmp_path / "weights.safetensors").touch()
    monkeypatch.setitem(sys.modules, package, None)
    with pytest.raises(jaxad.InputError, match=r"pip install \S+\[pretrained\]"):
        pretrained.load_weights(str(tmp_path / "weights.safetensors"))


def test_the_tests_install_every_extra_that_the_manual_lists(root):
    project = tomllib.loads((root / "pyproject.toml").read_text("utf-8"))["project"]
    extras = project["optional-dependencies"]
    for_users = sorted(set(extras) - {"test", "lint", "docs", "benchmarks"})
    assert f"jaxad[{','.join(for_users)}]" in extras["test"]
    assert all(f"| `{e}` |" in (root / "docs/install.md").read_text("utf-8") for e in for_users)
