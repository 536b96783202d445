import jax.numpy as jnp
import numpy as np
import pytest

from jaxad.core.cache import compiled_folder
from jaxad.model import programs


@pytest.fixture
def run(monkeypatch, tmp_path):
    """Each call is like a new run of the command. It gives whether it traced."""
    assert compiled_folder() is not None
    monkeypatch.setattr(programs, "compiled_folder", lambda: tmp_path)

    def once(factor, settings, size=3):
        traces = []

        def function(values):
            traces.append(1)
            return [factor * values["x"]]

        (found,) = programs.kept_traced(function, settings)({"x": jnp.arange(size)})
        np.testing.assert_array_equal(found, factor * np.arange(size))
        return bool(traces)

    return once


def test_a_program_is_traced_again_only_if_something_has_changed(run, monkeypatch):
    assert [run(2, "two"), run(2, "two")] == [True, False]
    assert run(3, "three") and run(2, "two", size=4)
    monkeypatch.setenv("JAX_DEFAULT_MATMUL_PRECISION", "highest")
    assert run(2, "two")


def test_a_program_of_unknown_settings_is_not_kept(run, tmp_path):
    assert run(2, None) and run(3, None) and not list(tmp_path.iterdir())


def test_a_damaged_program_is_replaced(run, tmp_path):
    run(2, "two")
    (path,) = tmp_path.iterdir()
    path.write_bytes(path.read_bytes()[:40])
    assert [run(2, "two"), run(2, "two")] == [True, False]
