import json
import os
import queue
import shutil
import signal
import socket
import subprocess
import sys
import threading

import pytest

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
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    settings = [f"listener {port} 127.0.0.1", "allow_anonymous true", "max_queued_messages 0"]
    settings += ["log_dest stderr", "log_type information", "log_type subscribe", "log_type error"]
    (tmp_path / "broker.conf").write_text("\n".join(settings) + "\n")
    log = start(program, "-c", tmp_path / "broker.conf").err
    log.until(" running")
    return ["-h", "127.0.0.1", "-p", str(port), "-q", "1"], log


def test_behind_an_mqtt_client(pumps, broker, watcher, lines_of, tmp_path):
    (flags, log), rows = broker, pumps.log[:700]
    messages = rows.to_json(orient="records", lines=True, date_format="iso").encode()
    subscribe = ["mosquitto_sub", *flags, "-t", "plant/pumps/#"]
    with subprocess.Popen(subscribe, stdout=subprocess.PIPE) as client:
        try:
            running = watcher("-", "--samples", "--state", tmp_path / "state", stdin=client.stdout)
            log.until("plant/pumps/#")
            publish = ["mosquitto_pub", *flags, "-t", "plant/pumps/readings", "-l"]
            subprocess.run(publish, input=messages, check=True, timeout=PATIENCE)
            running.out.until('"id": 699,')
        finally:
            client.terminate()
    assert running.status() == 0, running.err.text
    lines_of(running.out.text).check_against(pumps.model, rows)
