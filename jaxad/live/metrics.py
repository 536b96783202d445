"""A watcher's figures for each machine, served to Prometheus."""

import contextlib
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

from prometheus_client import CollectorRegistry, start_http_server
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from jaxad.core import progress
from jaxad.core.errors import InputError

_LOOPBACK = "127.0.0.1"
_PORTS = range(1, 2**16)


class Figures(NamedTuple):
    """One machine's metrics, each under its name after `jaxad_`."""

    score: float
    threshold: float
    open_events: int
    rows: int
    bad_rows: int
    silence_seconds: float
    silent: int
    stopped_sensors: int


_MEANINGS = {
    "score": "The score of the latest sample.",
    "threshold": "The score above which a sample alarms.",
    "open_events": "1 while an event is open, and else 0.",
    "rows": "The samples that this run has judged.",
    "bad_rows": "The rows or files that this run has skipped.",
    "silence_seconds": "The time since the latest sample, or since the start.",
    "silent": "1 while the data has stopped for longer than is usual, and else 0.",
    "stopped_sensors": "The sensors that have stopped while the rows go on.",
}
_COUNTERS = ("rows", "bad_rows")


def parse_address(address: int | str) -> tuple[str, int]:
    """Gives the host and the port of `PORT` or `HOST:PORT`.

    >>> parse_address(9464), parse_address("[::1]:9464")
    (('127.0.0.1', 9464), ('::1', 9464))
    """
    host, _, port = str(address).rpartition(":")
    if not (port.isdecimal() and int(port) in _PORTS):
        raise InputError(f"--metrics takes PORT or HOST:PORT, with 1 to 65535, not {address!r}")
    return host.strip("[]") or _LOOPBACK, int(port)


@contextlib.contextmanager
def serving(host: str, port: int, measure: Callable[[], Mapping[str, Figures]]) -> Iterator[None]:
    """Serves what `measure` gives. That is called on another thread, at each request."""
    registry = CollectorRegistry()
    registry.register(_Machines(measure))
    try:
        server, thread = start_http_server(port, host, registry)
    except OSError as error:
        raise InputError(f"--metrics: cannot listen on port {port} of {host} ({error})") from error
    progress.say(f"Serving metrics on port {port} of {host}.")
    try:
        yield
    finally:
        server.shutdown()
        server.server_close()
        thread.join()


class _Machines(Collector):
    def __init__(self, measure: Callable[[], Mapping[str, Figures]]) -> None:
        self._measure = measure

    def collect(self) -> Iterator[Metric]:
        machines = self._measure()
        for name, meaning in _MEANINGS.items():
            family_of = CounterMetricFamily if name in _COUNTERS else GaugeMetricFamily
            family = family_of(f"jaxad_{name}", meaning, labels=["unit"])
            for unit, figures in machines.items():
                # JSON can spell half a character, which would fail every request.
                label = unit.encode(errors="backslashreplace").decode()
                family.add_metric([label], getattr(figures, name))
            yield family
