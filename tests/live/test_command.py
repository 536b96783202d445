import json
import os
import queue
import shutil
import signal
import subprocess
import sys
import threading

import numpy as np
import pytest

from jaxad.kinds import Request, samples_of
from tests.live import messages
from tests.live.conftest import find_free_port

pytestmark = pytest.mark.slow

PATIENCE = 180  # seconds after which a test fails rather than hangs


class Process:
    """A running command, whose lines can be waited for."""

    def __init__(self, *command, stdin=subprocess.PIPE):
        environment = {k: v for k, v in os.environ.items() if k != "PYTHONUNBUFFERED"}
        pipes = {"stdin": stdin, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        self.child = subprocess.Popen(list(map(str, command)), env=environment, **pipes)
        self.out, self.err = Lines(self.child.stdout), Lines(self.child.stderr)

    def send(self, data):
        self.child.stdin.write(data)
        self.child.stdin.flush()

    def status(self):
        status = self.child.wait(PATIENCE)
        self.out.until(None)
        self.err.until(None)
        return status


class Lines:
    def __init__(self, stream):
        self.text, self._queue = "", queue.Queue()
        threading.Thread(target=self._read, args=[stream], daemon=True).start()

    def _read(self, stream):
        with stream:
            for line in stream:
                self._queue.put(line.decode())
        self._queue.put(None)

    def until(self, words):
        """Waits for a line with these words, or with None for the end."""
        while (line := self._queue.get(timeout=PATIENCE)) is not None:
            self.text += line
            if words and words in line:
                return
        assert words is None, self.text[-2000:]


@pytest.fixture
def start():
    started = []

    def run(*command, **options):
        started.append(Process(*command, **options))
        return started[-1]

    yield run
    for process in started:
        process.child.kill()
        process.child.wait()


@pytest.fixture
def watcher(start, pumps):
    return lambda *flags, **options: start(
        sys.executable, "-m", "jaxad", "watch", pumps.path, *flags, **options
    )


def test_only_events_are_written_unless_samples_are_asked_for(
    pumps, jaxad_command, lines_of, tmp_path
):
    (path := tmp_path / "log.csv").write_bytes(pumps.text)
    events, both = (
        lines_of(jaxad_command("watch", pumps.path, path, "--once", *flags).out)
        for flags in ([], ["--samples"])
    )
    both.check_against(pumps.model, path)
    assert events == [line for line in both if "event" in line]
    assert list(events[0]) == ["event", "unit", "time", "score", "causes", "severity", "readings"]
    assert list(both[0])[:4] == ["id", "time", "score", "decision"]


def test_bad_arguments_are_refused(pumps, jaxad_command, tmp_path):
    def watch(*arguments):
        return jaxad_command("watch", *arguments, "--once")

    (log := tmp_path / "log.csv").write_bytes(pumps.header)
    (packed := tmp_path / "log.csv.gz").touch()
    assert watch(pumps.path, tmp_path / "absent.csv").refused("absent.csv", "no such file")
    assert watch(pumps.path, packed).refused("cannot grow")
    assert watch(pumps.path, log, "--state", log).refused("--state takes a folder")
    assert watch(pumps.path, log, "--silence", "0").refused("silence")
    assert watch(tmp_path / "absent", log).refused("absent")


def test_each_row_on_standard_input_is_answered_at_once(pumps, watcher, lines_of):
    running = watcher("-", "--samples", "--silence", "0.2")
    running.send(pumps.part(0, 1))
    running.out.until('"id": 0,')
    running.send(b"oops\n" + pumps.rows[1])
    running.out.until('"id": 1,')
    running.err.until("line 3")
    running.err.until("the data has stopped")
    running.send(b"".join(pumps.rows[2:]).rstrip())
    running.child.stdin.close()
    assert running.status() == 0 and "has resumed" in running.err.text
    lines_of(running.out.text).check_against(pumps.model, pumps.log)


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_a_kill_loses_nothing_and_a_stop_repeats_nothing(pumps, watcher, lines_of, tmp_path):
    path, state, runs = tmp_path / "log.csv", tmp_path / "state", []
    for rows, how in [(350, signal.SIGTERM), (900, signal.SIGKILL), (1400, signal.SIGTERM)]:
        path.write_bytes(pumps.part(0, rows))
        running = watcher(path, "--samples", "--state", state)
        running.out.until(f'"id": {rows - 1},')
        running.child.send_signal(how)
        assert running.status() == (0 if how == signal.SIGTERM else -how)
        runs.append(lines_of(running.out.text))
    assert runs[1][0]["id"] == 350
    lines = lines_of("\n".join(json.dumps(line) for run in runs for line in run))
    lines.without_repeats().ended(state).check_against(pumps.model, path)


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_a_kill_on_a_pipe_loses_nothing(pumps, watcher, lines_of, tmp_path):
    """The first run is killed in an event and in a line, and the pipe outlives it."""
    reading, writing = os.pipe()
    cut = len(pumps.part(0, 600)) + 25
    with os.fdopen(reading, "rb") as pipe, os.fdopen(writing, "wb", buffering=0) as sender:
        first = watcher("-", "--samples", "--state", tmp_path, stdin=pipe)
        sender.write(pumps.text[:cut])
        first.out.until('"id": 599,')
        first.child.kill()
        assert first.status() == -signal.SIGKILL
        second = watcher("-", "--samples", "--state", tmp_path, stdin=pipe)
        sender.write(pumps.text[cut:])
    assert second.status() == 0, second.err.text
    lines = lines_of(first.out.text + second.out.text)
    lines.without_repeats().check_against(pumps.model, pumps.log)


@pytest.mark.skipif(sys.platform == "win32", reason="needs poll")
def test_it_ends_when_its_reader_does(pumps, tmp_path):
    (path := tmp_path / "log.csv").write_bytes(pumps.part(0, 1))
    command = [sys.executable, "-m", "jaxad", "watch", pumps.path, path, "--samples"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as child:
        try:
            assert json.loads(child.stdout.readline())["id"] == 0
            child.stdout.close()
            assert child.wait(PATIENCE) == 0 and not child.stderr.read()
        finally:
            child.kill()


@pytest.fixture
def broker(start, tmp_path):
    """A Mosquitto on loopback: its clients' flags, and its log."""
    program = shutil.which("mosquitto", path=f"{os.environ['PATH']}{os.pathsep}/usr/sbin")
    if not (program and shutil.which("mosquitto_sub") and shutil.which("mosquitto_pub")):
        pytest.skip("needs mosquitto, mosquitto_sub and mosquitto_pub on the PATH")
    port = find_free_port()
    settings = [f"listener {port} 127.0.0.1", "allow_anonymous true", "max_queued_messages 0"]
    settings += ["log_dest stderr", "log_type information", "log_type subscribe", "log_type error"]
    (tmp_path / "broker.conf").write_text("\n".join(settings) + "\n")
    log = start(program, "-c", tmp_path / "broker.conf").err
    log.until(" running")
    return ["-h", "127.0.0.1", "-p", str(port), "-q", "1"], log


def test_behind_an_mqtt_client(pumps, broker, watcher, lines_of, tmp_path):
    (flags, log), rows = broker, pumps.log[:700]
    payloads = rows.to_json(orient="records", lines=True, date_format="iso").encode()
    subscribe = ["mosquitto_sub", *flags, "-t", "plant/pumps/#"]
    with subprocess.Popen(subscribe, stdout=subprocess.PIPE) as client:
        try:
            running = watcher("-", "--samples", "--state", tmp_path / "state", stdin=client.stdout)
            log.until("plant/pumps/#")
            publish = ["mosquitto_pub", *flags, "-t", "plant/pumps/readings", "-l"]
            subprocess.run(publish, input=payloads, check=True, timeout=PATIENCE)
            running.out.until('"id": 699,')
        finally:
            client.terminate()
    assert running.status() == 0, running.err.text
    lines_of(running.out.text).check_against(pumps.model, rows)


@pytest.mark.filterwarnings("ignore::jaxad.DataWarning")
@pytest.mark.parametrize("form", ["%j", "%J"])
@pytest.mark.parametrize("topic_names", ["machine", "sensor"])
def test_the_envelope_of_a_real_client(pumps, broker, watched, tmp_path, form, topic_names):
    flags, log = broker
    rows = pumps.log[480:560]
    sent = {}
    for time, unit, readings in messages.each_row(rows):
        payloads = {unit: readings}
        if topic_names == "sensor":
            payloads = {f"{unit}/{name}": {"value": x} for name, x in readings.items()}
        for topic, payload in payloads.items():
            sent.setdefault(topic, []).append(payload | {"time": time.isoformat()})
    count = sum(map(len, sent.values()))
    subscribe = ["mosquitto_sub", *flags, "-t", "#", "-F", form, "-C", str(count)]
    path = tmp_path / "received.jsonl"
    with path.open("wb") as file, subprocess.Popen([*subscribe, "-W", "60"], stdout=file):
        log.until(" #")
        for topic, payloads in sent.items():
            publish = ["mosquitto_pub", *flags, "-t", topic, "-l"]
            subprocess.run(publish, input=messages.as_lines(payloads), check=True, timeout=PATIENCE)

    found = samples_of(path).preprocessing
    assert (found.names, found.units) == (messages.SENSORS, ("pump-1", "pump-2"))
    request = Request(unit="topic")
    lines = watched(pumps.model, path.read_bytes(), 9000, request=request).samples
    scored = pumps.model.predict(samples_of(path, pumps.model.preprocessing, request))
    expected = pumps.model.predict(rows).sort_values(["time", "unit"]).score
    for table in (lines, scored):
        np.testing.assert_allclose(table.sort_values(["time", "unit"]).score, expected, rtol=2e-3)


@pytest.mark.filterwarnings("ignore::jaxad.DataWarning")
@pytest.mark.parametrize("is_batched", [False, True])
def test_what_a_real_telegraf_writes(pumps, watched, tmp_path, is_batched):
    if not shutil.which("telegraf"):
        pytest.skip("needs telegraf on the PATH")
    rows = pumps.log[440:620]
    (tmp_path / "points").write_text(
        "".join(
            f"{name},unit={unit} {name}={value} {time.value}\n"
            for time, unit, name, value in messages.each_reading(rows)
        )
    )
    (tmp_path / "telegraf.conf").write_text(
        f"""
        [agent]
        omit_hostname = true
        metric_batch_size = 100
        [[inputs.file]]
        files = ["points"]
        data_format = "influx"
        [[outputs.file]]
        files = ["metrics.json"]
        data_format = "json"
        use_batch_format = {str(is_batched).lower()}
        """
    )
    command = ["telegraf", "--config", "telegraf.conf", "--once"]
    subprocess.run(command, cwd=tmp_path, check=True, timeout=PATIENCE)
    path = tmp_path / "metrics.json"
    found = samples_of(path).preprocessing
    assert (found.names, found.units) == (messages.SENSORS, ("pump-1", "pump-2"))
    lines = watched(pumps.model, path.read_bytes(), 9000)
    lines.check_against(pumps.model, path)
    np.testing.assert_allclose(lines.samples.score, pumps.model.predict(rows).score, rtol=2e-3)
