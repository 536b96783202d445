"""What a release offered keeps working. `record.py` wrote the folders that these tests read."""

import inspect
import io
import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from jaxad.cli.arguments import build_parser
from tests.release import record

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/interface.json"))
KINDS = list(record.COMMANDS)
# Arguments that have another name now, and still take the old one.
RENAMED = {"step": {"state": "memory", "frame": "sample"}}
# The same thresholds, without a guarantee: these scores end in a run of unlabelled faults.
NO_GUARANTEE = {"threshold scores.csv --alpha 0.2"}
# None now stands for these, so that asking for the same value can be told from not asking.
UNSET_DEFAULTS = ("Estimator", "FirstThreshold", "calibrate --alpha")
# Plain `calibrate` aimed at 10%, and keeps the model's target now. Drift was not allowed for.
UPGRADE_STEPS = {
    "calibrate m new --rule quantile --group day": " --alpha 0.1",
    "calibrate m new.csv --alpha 0.3 --group day": " --independent",
}
# Another method gives the default `refine` its scores. The rows and columns are the same.
RESCORED = {c for commands in record.COMMANDS.values() for c in commands if c.startswith("refine")}
RESCORED -= {"refine old.npz --published --rate 0.1"}
# So `fit --refine` trains on a few other rows.
AFTER_REFINING = {"threshold scores.csv --alpha 0.2", "calibrate m new.csv --alpha 0.3 --group day"}


@pytest.fixture(params=RELEASES, ids=lambda path: path.name)
def release(request):
    return request.param


@pytest.fixture
def interface(release):
    return json.loads((release / "interface.json").read_text())


def broken_calls(before, function):
    """What would fail of the calls that the parameters `before` allowed."""
    renamed = RENAMED.get(function.__name__, {})
    now = [parameter.split(" ", 2) for parameter in record.parameters_of(function)]
    by_name = {name: (place, kind, default) for place, (name, kind, default) in enumerate(now)}
    problems = []
    for place, (name, kind, default) in enumerate(p.split(" ", 2) for p in before):
        found = by_name.pop(renamed.get(name, name), None)
        if found is None:
            problems.append(f"{name} is gone")
        elif kind == "positional_or_keyword" and found[:2] != (place, kind):
            problems.append(f"{name} has moved")
        elif default not in ("required", found[2]):
            problems.append(f"{name} has another default")
    for name, (_, kind, default) in by_name.items():
        if default == "required" and not kind.startswith("var_"):
            problems.append(f"{name} is new and required")
    return problems


def test_the_check_of_signatures_notices_each_kind_of_break():
    def before(a, b=1, *, c=2, d=3): ...
    def after(b, a, e, *, c=5): ...

    assert not broken_calls(record.parameters_of(before), before)
    assert broken_calls(record.parameters_of(before), after) == [
        "a has moved",
        "b has moved",
        "c has another default",
        "d is gone",
        "e is new and required",
    ]


def test_every_name_is_there_and_takes_the_same_calls(interface):
    problems = {}
    for path, offered in interface["names"].items():
        value = record.look_up(path)
        if "parameters" in offered:
            problems[path] = broken_calls(offered["parameters"], value)
            if path.endswith(UNSET_DEFAULTS):
                problems[path].remove("alpha has another default")
        for name, parameters in offered.get("members", {}).items():
            if parameters is not None:
                problems[f"{path}.{name}"] = broken_calls(parameters, getattr(value, name))
            else:
                assert hasattr(value, name) or name in inspect.signature(value).parameters
        assert all(key in value for key in offered.get("keys", ())), path
    assert not {path: found for path, found in problems.items() if found}


def test_every_flag_is_there_with_its_default(interface):
    flags = record.flags_of(build_parser())
    for name, before in interface["flags"].items():
        now = flags[name]
        assert now["default"] == ("None" if name in UNSET_DEFAULTS else before["default"]), name
        assert now["required"] <= before["required"], name
        assert now["choices"] is None or set(now["choices"]) >= set(before["choices"]), name


def test_every_config_has_its_fields(interface, root):
    for name, fields in interface["configs"].items():
        assert set(record.config_fields(root / "configs" / name)) >= set(fields.split()), name


@pytest.mark.parametrize("kind", KINDS)
def test_the_command_prints_the_same_results(release, interface, kind, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    record.write_input(kind)
    for command, lines in json.loads((release / "results.json").read_text())[kind]:
        status, out, err = record.run(command + UPGRADE_STEPS.get(command, ""))
        assert status == 0, err
        if not lines:
            assert not out, command
        elif lines[0] == "{":
            recorded = json.loads("".join(lines))
            if command in NO_GUARANTEE:
                del recorded["promise"]
                recorded["guaranteed"] = False
            tolerance = 0.2 if command in AFTER_REFINING else 5e-3
            for name, value in recorded.items():
                expected = pytest.approx(value, tolerance) if isinstance(value, float) else value
                assert json.loads(out)[name] == expected, command
        elif command in RESCORED:
            now, before = (pd.read_csv(io.StringIO(text)) for text in (out, "\n".join(lines)))
            assert now.dtypes.equals(before.dtypes) and now.id.equals(before.id), command
            assert abs(now.keep.sum() - before.keep.sum()) <= 5 * ("--rate" not in command), command
        else:
            assert_same_table(out, "\n".join(lines))
    for command, fields in interface["settings"][kind].items():
        assert set(record.settings_of(command)) >= set(fields.split()), command


def assert_same_table(*texts):
    """Up to the rounding of another processor, which can move a cause's share by a point."""
    tables = [pd.read_csv(io.StringIO(text)) for text in texts]
    for table in tables:
        if "causes" in table:
            first = table.pop("causes").str.extract(r"(.*?) (\d+)%")
            table["cause"] = first[0].where(table.decision == "anomaly")
            table["share"] = first[1].astype(float)
    if "share" in tables[0]:
        np.testing.assert_allclose(*(table.pop("share") for table in tables), atol=1)
    pd.testing.assert_frame_equal(*tables, rtol=5e-3, atol=5e-3)


@pytest.mark.slow
@pytest.mark.parametrize("page", [Path(page).stem for page in record.PAGES])
def test_the_examples_run_unchanged(release, page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec((release / f"examples-{page}.txt").read_text(), {})


@pytest.mark.filterwarnings("ignore:Trying to unpickle estimator")
def test_a_pickled_estimator_opens_and_decides_alike(release):
    estimator, rows, expected = pickle.loads((release / "estimator.pickle").read_bytes())
    np.testing.assert_allclose(estimator.decision_function(rows), expected, 2e-3, 1e-3)
