"""When to join other processes. `initialize` is a stand-in: the real one would ask a server."""

import os

import jax
import numpy as np
import pytest

import jaxad
from jaxad.core import processes

ADDRESS = {"JAX_COORDINATOR_ADDRESS": "127.0.0.1:1", "JAX_NUM_PROCESSES": "2"}
HOSTS = {"TPU_WORKER_HOSTNAMES": "127.0.0.1,127.0.0.2"}
UNAIDED, ALONE = [()], []


@pytest.mark.parametrize(
    ("environment", "has_chips", "expected"),
    [
        ({}, False, ALONE),
        (ADDRESS | {"JAX_PROCESS_ID": "1"}, False, [(None, 2, 1)]),
        (HOSTS, True, UNAIDED),
        ({"TPU_WORKER_HOSTNAMES": "localhost", "MEGASCALE_NUM_SLICES": "2"}, True, UNAIDED),
        ({}, True, UNAIDED),
        ({"TPU_WORKER_HOSTNAMES": "localhost"}, True, ALONE),
        ({"TPU_SKIP_MDS_QUERY": "1"}, True, ALONE),
        (HOSTS | {"JAX_PLATFORMS": "cpu"}, True, ALONE),
    ],
)
def test_a_run_joins_only_where_there_may_be_others(monkeypatch, environment, has_chips, expected):
    calls = []
    monkeypatch.setattr(jax.distributed, "initialize", lambda *given: calls.append(given))
    monkeypatch.setattr(processes, "_has_tpu_chips", lambda: has_chips)
    for name in [name for name in os.environ if name.startswith(("JAX_", "TPU_", "MEGASCALE_"))]:
        monkeypatch.delenv(name)
    for name, value in environment.items():
        monkeypatch.setenv(name, value)
    processes.join()
    assert calls == expected


@pytest.fixture
def too_late(monkeypatch):
    """Once a device is in use, the real `initialize` raises before it looks for any server."""
    jax.devices()
    monkeypatch.setattr("jax._src.distributed.global_state.initialize", pytest.fail)
    monkeypatch.delenv("JAX_COORDINATOR_ADDRESS", raising=False)


def test_a_lone_tpu_machine_goes_on_once_a_device_is_in_use(too_late, monkeypatch):
    monkeypatch.setattr(processes, "_may_be_a_pod", lambda: True)
    processes.join()
    assert not jax.distributed.is_initialized()


def test_an_address_that_comes_too_late_is_refused_with_the_cause(too_late, monkeypatch):
    monkeypatch.setenv("JAX_COORDINATOR_ADDRESS", ADDRESS["JAX_COORDINATOR_ADDRESS"])
    with pytest.raises(jaxad.InputError, match=r"cannot join.*must be called before"):
        processes.join()


def test_processes_that_are_not_joined_are_told_before_they_train(monkeypatch, tmp_path):
    monkeypatch.setattr(jax, "process_count", lambda: 4)
    with pytest.raises(jaxad.InputError, match=r"one of 4 processes.*distributed.initialize"):
        jaxad.fit(np.eye(40), method="ae", checkpoints=tmp_path)
