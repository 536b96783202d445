import contextlib
import gc
import io
import json
import os
import shutil
import subprocess
import sys
import tempfile
import urllib.parse
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import jax
import numpy as np
import pandas as pd
import pytest
import soundfile
import threadpoolctl
from PIL import Image

from jaxad import cli
from jaxad.cli import experiment
from jaxad.core import cache, devices
from jaxad.data.simulated.sound import simulate_waveforms
from jaxad.data.simulated_receiver import simulate_days

ROOT = Path(__file__).parent.parent

# A test's programs take far longer to compile than to run, so XLA is asked not to optimise them.
QUICK_COMPILING = (
    "--xla_backend_optimization_level=0 --xla_llvm_disable_expensive_passes=true "
    "--xla_cpu_use_fusion_emitters=false --xla_cpu_parallel_codegen_split_count=1"
)
# Names the folder of compiled programs, which `.ci/run` shares between its quick and slow runs.
SHARED_PROGRAMS = "JAXAD_TEST_PROGRAMS"
# The files of these folders fit the same few models, and reuse each other's traces. Other files
# count traces or patch what is traced, so each of them starts and ends with none.
PIPELINE = ("cli", "data", "kinds", "live", "model", "report", "store")
# A program takes tens of memory mappings, and Linux allows a process 65,530 by default.
MAX_PROGRAMS_IN_MEMORY = 500


def pytest_configure(config):
    """Sets the environment that the workers, and the processes that tests start, inherit."""
    if hasattr(config, "workerinput"):
        return
    if xla_accepts(QUICK_COMPILING):  # the user's flags come last, and so count
        os.environ["XLA_FLAGS"] = f"{QUICK_COMPILING} {os.environ.get('XLA_FLAGS', '')}"
    # Each core has a worker, so more threads would only spin while they wait for one.
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    os.environ["OMP_NUM_THREADS"] = "1"
    threadpoolctl.threadpool_limits(1)  # for the libraries that this process has loaded already
    if SHARED_PROGRAMS not in os.environ:
        folder = tempfile.TemporaryDirectory(prefix="jaxad-programs-")
        config.add_cleanup(folder.cleanup)
        os.environ[SHARED_PROGRAMS] = folder.name


def xla_accepts(flags):
    """XLA's flags come and go with its versions, and it ends a process that has an unknown one."""
    command = [sys.executable, "-c", "import jax; jax.devices()"]
    environment = os.environ | {"XLA_FLAGS": flags, "JAX_PLATFORMS": "cpu"}
    return subprocess.run(command, env=environment, capture_output=True).returncode == 0


def pytest_collection_finish():
    """Spares the garbage collector from going through all the imported modules again and again."""
    gc.collect()
    gc.freeze()


@pytest.fixture(scope="session", autouse=True)
def _private_cache(tmp_path_factory):
    """Tests leave the user's cache alone, and all workers share their compiled programs."""
    folder = tmp_path_factory.mktemp("cache")
    os.environ["JAXAD_CACHE"] = str(folder)
    programs = Path(os.environ[SHARED_PROGRAMS]).resolve()
    programs.mkdir(parents=True, exist_ok=True)
    with contextlib.suppress(OSError):  # on Windows a link takes a privilege
        (folder / "compiled").symlink_to(programs, target_is_directory=True)
    # Or each of hundreds of commands would first list thousands of programs.
    with mock.patch.object(cache, "trim_cache", lambda: None):
        cache.use_compilation_cache()
        yield


@pytest.fixture(scope="module", autouse=True)
def _bounded_programs(request):
    """JAX keeps every program that it has compiled, which adds up to gigabytes over the suite."""
    reuses_traces = any(request.path.is_relative_to(ROOT / "tests" / name) for name in PIPELINE)
    if not reuses_traces or count_programs() > MAX_PROGRAMS_IN_MEMORY:
        release_programs()
    yield
    if not reuses_traces:
        release_programs()


def count_programs():
    return len(jax.devices()[0].client.live_executables())


def release_programs():
    jax.clear_caches()
    gc.collect()
    devices.release_freed_memory()


@pytest.fixture(scope="session")
def root():
    return ROOT


@pytest.fixture(scope="session")
def real_data():
    folder = Path(os.environ.get("JAXAD_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("needs the public data sets: set JAXAD_DATA to their folder")
    return folder


@pytest.fixture
def key():
    return jax.random.key(0)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(scope="session")
def write_clips():
    """Writes simulated half-second recordings; `faults` has a fault's name or None for each."""

    def write(folder, faults, seed=0, name="{:08d}.wav"):
        folder.mkdir(parents=True, exist_ok=True)
        for number, waveform in enumerate(simulate_waveforms(seed, "fan", faults, 0.5, 12.0)):
            soundfile.write(folder / name.format(number), waveform, 16000)
        return folder

    return write


@pytest.fixture(scope="session")
def write_days():
    """Writes simulated days as 16-bit frames, and gives a row for each with all that is known."""

    def write(folder, seed, faulty, shape=(18, 50)):
        folder.mkdir(parents=True, exist_ok=True)
        rows = []
        for number, day in enumerate(simulate_days(seed, faulty, shape=shape)):
            for frame, time, phase, fault, area in zip(*day, strict=True):
                file = f"{time.astype(int)}.png"
                pixels = (64 * frame).astype(np.uint16)
                Image.fromarray(pixels).save(folder / file)
                rows.append((file, number, time, phase, fault, int(fault != ""), pixels, area))
        names = ["file", "day", "time", "phase", "fault", "label", "pixels", "area"]
        return pd.DataFrame(rows, columns=names)

    return write


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def table(self):
        assert self.status == 0, self.err
        return pd.read_csv(io.StringIO(self.out))

    def refused(self, *words):
        assert (self.status, self.out) == (2, ""), self.err
        return all(str(word) in self.err.splitlines()[-1] for word in words)


@pytest.fixture
def jaxad_command(capsys):
    def run(*arguments, main=cli.main):
        try:
            status = main([str(argument) for argument in arguments])
        except SystemExit as stop:
            status = stop.code
        return Outcome(status, *capsys.readouterr())

    return run


@pytest.fixture
def run_config(jaxad_command, tmp_path):
    """Runs a config as `experiments/run.py` does, and gives the outcome and the work directory."""

    def run(name, workdir="run", *more, **fields):
        overrides = [f"--config.{k.replace('__', '.')}={value}" for k, value in fields.items()]
        config = ROOT / "configs" / f"{name}.py"
        folder = tmp_path / workdir
        flags = [f"--config={config}", f"--workdir={folder}", *overrides, *more]
        return jaxad_command(*flags, main=experiment.main), folder

    return run


@pytest.fixture
def open_in_browser(tmp_path):
    """Loads a page in headless Chromium, and gives what a reader would see of it."""
    browser = next(
        filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None
    )
    if browser is None:
        pytest.skip("needs Chromium on the PATH")
    probe = """<script>onload = () => { document.body.textContent = "SEEN" + encodeURIComponent(
        JSON.stringify({
            text: document.body.innerText,
            imageWidths: [...document.images].map(image => image.naturalWidth),
            scripts: document.scripts.length - 1,
            links: [...document.querySelectorAll("[src], [href]")]
                .map(tag => tag.src || tag.href).filter(link => !link.startsWith("data:")),
            overflows: document.documentElement.scrollWidth > innerWidth,
        })) }</script>"""

    def load(page):
        probed = tmp_path / "probed.html"
        probed.write_text(page.read_text("utf-8") + probe, "utf-8")
        flags = ["--headless", "--disable-gpu", "--no-first-run", "--disable-background-networking"]
        flags += ["--disable-component-update", "--disable-sync", "--disable-quic", "--dump-dom"]
        flags += [f"--user-data-dir={tmp_path / 'profile'}", "--window-size=800,600"]
        if hasattr(os, "geteuid") and os.geteuid() == 0:
            flags.append("--no-sandbox")
        dom = subprocess.run(
            [browser, *flags, probed.as_uri()],
            capture_output=True,
            text=True,
            timeout=120,
            check=True,
        )
        return json.loads(urllib.parse.unquote(dom.stdout.split("SEEN")[1].split("<")[0]))

    return load


@pytest.fixture
def set_free(monkeypatch):
    """Pretends to be an accelerator with so many free bytes, or with None a CPU."""

    def set_free(free):
        monkeypatch.setattr(devices, "free_bytes", lambda: free)
        monkeypatch.setattr(devices, "on_cpu", lambda: free is None)

    return set_free
