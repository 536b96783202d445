"""The compiler's settings, and where a short program runs."""

import os
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxad import detectors, usdr
from jaxad.core import compiling, devices

NO_TUNING = {"xla_gpu_enable_triton_gemm": False}


@pytest.fixture
def options_by_name(monkeypatch):
    """The settings with which each function is jitted from here on."""
    seen = {}
    jit = jax.jit

    def noted(function, **keywords):
        seen[getattr(function, "__name__", "")] = keywords.get("compiler_options")
        return jit(function, **keywords)

    for cached in (compiling.untuned, compiling.on_one_core):
        cached.cache_clear()
    monkeypatch.setattr(jax, "jit", noted)
    return seen


def draw(key):
    return jax.random.uniform(key, (50,))


def test_hasty_compiling_draws_the_same_numbers(key):
    np.testing.assert_array_equal(compiling.hastily(draw)(key), draw(key))


def test_an_unknown_setting_is_dropped_and_the_others_stay(key, options_by_name, monkeypatch):
    known = {"xla_backend_optimization_level": 0}
    monkeypatch.setattr(compiling, "_UNOPTIMISED", known | {"xla_of_another_version": True})
    np.testing.assert_array_equal(compiling.hastily(draw)(key), draw(key))
    assert options_by_name["draw"] == known


def test_an_accelerator_tunes_no_product_of_a_dense_ensemble(key, rng, set_free, options_by_name):
    set_free(2**32)
    rows = rng.normal(size=(200, 4))
    usdr.fit_ensemble(key, detectors.autoencoder(epochs=1), rows, usdr.circular_subsets(200, 4, 2))
    for name in ("_sums", "take_steps", "_score_members"):
        assert options_by_name[name] == NO_TUNING


def test_a_short_program_runs_on_the_host_and_its_results_do_not_stay_there():
    flags = {"XLA_FLAGS": "--xla_force_host_platform_device_count=2", "JAX_PLATFORMS": "cpu"}
    subprocess.run([sys.executable, __file__], env=os.environ | flags, check=True)


def check_with_a_second_device_as_the_host():
    accelerator, host = jax.devices()
    devices.on_cpu = lambda: False
    devices.host = lambda: host
    ran_on = []

    @compiling.hastily
    def program(key, x):
        jax.debug.inspect_array_sharding(x, callback=lambda place: ran_on.extend(place.device_set))
        return jax.random.split(key), x + 1

    key = jax.device_put(jax.random.key(0), accelerator)
    zeros = jax.device_put(jnp.zeros(3), accelerator)
    keys, x = compiling.on_host(program)(key, zeros)
    assert ran_on == [host]
    assert (keys == jax.random.split(key)).all() and x.tolist() == [1, 1, 1]
    for result in (keys, x):
        assert result.devices() == {accelerator} and not result.committed


if __name__ == "__main__":
    check_with_a_second_device_as_the_host()
