import re
import shutil
import socket
import subprocess
import urllib.request

import pytest
from prometheus_client.parser import text_string_to_metric_families

import jaxad
from tests.live.conftest import find_free_port

pytestmark = pytest.mark.filterwarnings("ignore::jaxad.DataWarning")

ODD_NAME = 'a "b"\\ } 1 ü \ud800'


def fetch(port):
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with direct.open(f"http://127.0.0.1:{port}/metrics", timeout=60) as response:
        return response.read().decode()


def parse(text):
    families = text_string_to_metric_families(text)
    return {(x.name, x.labels["unit"]): x.value for family in families for x in family.samples}


@pytest.fixture(scope="module")
def scraped(pumps, tmp_path_factory):
    """The lines and the metrics of a watcher whose data has stopped within an event."""
    log = pumps.log[:600].astype({"time": str})
    log.loc[(log.unit == "pump-2") & (log.index > 500), "flow"] = None
    log.loc[[3, 5], "time"] = "soon"
    text = log.to_json(orient="records", lines=True)
    text += text.splitlines()[-2].replace("pump-1", r"a \"b\"\\ } 1 ü \ud800") + "\nnonsense\n"
    (path := tmp_path_factory.mktemp("metrics") / "log.jsonl").write_text(text, "utf-8")
    port = find_free_port()
    run = jaxad.watch(pumps.model, path, samples=True, silence=0.01, metrics=port)
    lines = []
    while (line := next(run)).get("notice") != "silent":
        lines.append(line)
    text = fetch(port)
    run.close()
    with pytest.raises(OSError, match="refused"):
        fetch(port)
    return lines, text


@pytest.mark.slow
def test_each_machine_has_its_figures(pumps, scraped):
    lines, text = scraped
    metrics = parse(text)
    odd = ODD_NAME.replace("\ud800", r"\ud800")

    def by_unit(name):
        return [metrics[f"jaxad_{name}", unit] for unit in ("pump-1", "pump-2", odd, "")]

    assert by_unit("rows_total") == [300, 298, 1, 0]
    assert by_unit("bad_rows_total") == [0, 2, 0, 1]
    assert by_unit("stopped_sensors") == [0, 1, 0, 0]
    assert by_unit("silent") == [1] * 4 and min(by_unit("silence_seconds")) > 0
    assert by_unit("threshold")[0] == pytest.approx(pumps.model.thresholds.upper)
    scores = {line["unit"]: line["score"] for line in lines if "id" in line}
    assert by_unit("score")[:2] == pytest.approx([scores["pump-1"], scores["pump-2"]])
    is_open = {line["unit"]: line["event"] == "start" for line in lines if "event" in line}
    assert by_unit("open_events")[:2] == [1, is_open.get("pump-2", 0)]


def test_an_address_that_cannot_be_served_is_refused(pumps, watched):
    for address in ("web", "localhost:", 0, 70000):
        with pytest.raises(jaxad.InputError, match="--metrics takes PORT"):
            watched(pumps.model, b"", metrics=address)
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        with pytest.raises(jaxad.InputError, match=f"cannot listen on port {port} of 127.0.0.1"):
            watched(pumps.model, b"", metrics=port)


def find_example(root, language):
    manual = (root / "docs/live.md").read_text("utf-8")
    return re.search(f"```{language}\n(.*?)```", manual, re.DOTALL)[1]


def run_tool(*command, **options):
    if not shutil.which(command[0]):
        pytest.skip(f"needs {command[0]} on the PATH")
    done = subprocess.run(command, capture_output=True, text=True, check=False, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


@pytest.mark.slow
def test_prometheus_takes_the_metrics_and_the_rules_of_the_manual(root, scraped, tmp_path):
    rules = find_example(root, "yaml")
    assert set(re.findall(r"jaxad_\w+", rules)) <= {name for name, _ in parse(scraped[1])}
    run_tool("promtool", "check", "metrics", input=scraped[1])
    (tmp_path / "rules.yml").write_text(rules)
    (tmp_path / "test.yml").write_text(
        """
        rule_files: [rules.yml]
        tests:
          - interval: 1m
            input_series: [{series: 'jaxad_open_events{unit="a"}', values: 0 0 1 1 0}]
            promql_expr_test:
              - {expr: 'count(ALERTS{alertname="MachineEvent"})', eval_time: 1m, exp_samples: []}
              - expr: count(ALERTS{alertname="MachineEvent",alertstate="firing",unit="a"})
                eval_time: 3m
                exp_samples: [{value: 1}]
        """
    )
    run_tool("promtool", "test", "rules", "test.yml", cwd=tmp_path)


@pytest.mark.slow
def test_systemd_takes_the_unit_of_the_manual(root, tmp_path):
    (unit := tmp_path / "pumps.service").write_text(find_example(root, "ini"))
    assert "pumps.service" not in run_tool("systemd-analyze", "verify", str(unit))
