import subprocess
import sys
from pathlib import Path

import jax.export
import numpy as np
import pytest

import jaxad
from jaxad.detectors import METHODS
from jaxad.model import portable
from jaxad.store.migrations import FORMAT_VERSION

FIXTURES = Path(__file__).with_name("fixtures")
MODELS = sorted(path.parent for path in FIXTURES.glob("*/*/model.json"))
CURRENT = [path for path in MODELS if path.parent.name == f"v{FORMAT_VERSION}"]


def test_every_method_has_a_fixture():
    assert set(METHODS) <= {path.name for path in CURRENT}


@pytest.mark.parametrize(
    "folder",
    [pytest.param(m, marks=pytest.mark.slow) if m.name == "density" else m for m in MODELS],
    ids=lambda path: f"{path.parent.name}-{path.name}",
)
def test_a_stored_model_loads_and_scores_as_it_did(folder):
    stored = dict(np.load(folder / "expected.npz"))
    scores = stored.pop("scores")
    np.testing.assert_allclose(jaxad.load(folder).score(*stored.values()), scores, 2e-3, 1e-4)


def test_a_package_that_is_missing_is_not_blamed_on_the_model(monkeypatch):
    monkeypatch.setitem(sys.modules, "orbax.checkpoint", None)
    with pytest.raises(ImportError, match="orbax"):
        jaxad.load(FIXTURES / "v3" / "pca")


@pytest.mark.slow
def test_exports_score_any_batch_alike_without_jaxad(jaxad_command, tmp_path):
    files = [tmp_path / folder.relative_to(FIXTURES) for folder in CURRENT]
    for folder, file in zip(CURRENT, files, strict=True):
        outcome = jaxad_command("export", folder, "--out", file)
        assert outcome.status == 0 and "cannot be written for" not in outcome.err
        assert str(Path(jaxad.__file__).parent).encode() not in file.read_bytes()
    assert jaxad_command("export", CURRENT[0], "--out", files[0]).status == 0  # ours, so replaced
    subprocess.run(
        [sys.executable, Path(__file__).with_name("exchange.py"), "read", tmp_path], check=True
    )


def test_a_file_is_for_the_oldest_jax_unless_it_is_native(jaxad_command, tmp_path):
    """`.ci/versions colab` has that release read it."""
    model = FIXTURES / "v2" / "clip"
    file = tmp_path / "scorer"
    clips = np.load(model / "expected.npz")["arr_0"].astype("f4")
    native = jaxad.export(jaxad.load(model), file)
    older = jax.export.deserialize(bytearray(file.read_bytes()))
    assert b"StableHLO_v1.12.1" in file.read_bytes() and "composite" not in older.mlir_module()
    np.testing.assert_allclose(older.call(clips), native.call(clips), 1e-5)
    assert jaxad_command("export", model, "--out", file, "--native").status == 0
    assert file.read_bytes() == native.serialize()


def test_a_scorer_that_the_oldest_jax_lacks_is_written_natively(tmp_path, monkeypatch):
    monkeypatch.setattr(portable, "_STABLEHLO", "0.1.0")  # before any that can be written
    with pytest.warns(jaxad.DataWarning, match=f"needs jax {jax.__version__} or later"):
        native = jaxad.export(jaxad.load(FIXTURES / "v2" / "pca"), tmp_path / "scorer")
    assert (tmp_path / "scorer").read_bytes() == native.serialize()
