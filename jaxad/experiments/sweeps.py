"""One run for each combination of some config fields' values, and a table that compares them."""

import copy
import itertools
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ml_collections import ConfigDict

from jaxad.core import progress, shares
from jaxad.core.errors import InputError
from jaxad.core.writing import check_writable
from jaxad.data.formats.own_files import REPORT, written_as
from jaxad.experiments import runner
from jaxad.experiments.keeping import escape
from jaxad.experiments.runs import Run, tabulate_runs
from jaxad.experiments.workdir import check_free
from jaxad.report.page import as_plain_text, write_report

REPORT_NAME = "sweep.html"


def sweep(
    config: ConfigDict, values: Mapping[str, Sequence[Any]], workdir: str | Path, **arguments: Any
) -> str:
    """Runs a config with every combination of the values. A stopped sweep goes on where it was.

    Several processes share out the runs, and each writes the work directories of its own.

    Args:
        config: from `load_config`. It is left as it is.
        values: for each field's dotted name, the values to try, or their text as in a flag.
        workdir: gets a work directory for each run, named by its values, and `sweep.html`.
        **arguments: for `run`.

    Returns:
        The tables that compare the runs, as text.
    """
    workdir = Path(workdir).expanduser()
    report = workdir / REPORT_NAME
    check_writable(report)
    if report.exists() and written_as(report) != REPORT:
        raise InputError(f"{report}: was not written by jaxad, and is left alone")
    configs = {}
    for overrides in _list_combinations(values):  # a bad value is refused before the first run
        name = escape(",".join(f"{field}={text}" for field, text in overrides.items()))
        configs[workdir / name] = runner.configure(copy.deepcopy(config), overrides)
        check_free(workdir / name, configs[workdir / name])
    folders = list(configs)

    def run(folder: Path) -> tuple[str, Run]:
        progress.say(f"Run {folders.index(folder) + 1} of {len(folders)}: {folder.name}")
        runner.run(configs[folder], folder, **arguments)
        return folder.name, Run.read(folder)

    runs = dict(shares.share_out(run, folders))
    if not shares.is_writer():
        return ""
    sections = tabulate_runs(runs)
    write_report(report, f"A sweep of {', '.join(values)}", [], sections)
    return as_plain_text(sections)


def parse_sweep(text: str) -> tuple[str, list[str]]:
    """Splits `FIELD=A,B` at the commas that stand outside brackets.

    >>> parse_sweep("ae.hidden=(8,2,8),(4,)")
    ('ae.hidden', ['(8,2,8)', '(4,)'])
    """
    field, _, listed = text.partition("=")
    values = re.findall(r"(?:\([^()]*\)|\[[^][]*\]|[^,])+", listed)
    if not field or not values:
        raise InputError(f"--sweep: expected FIELD=VALUE,VALUE, not {text!r}")
    return field.removeprefix("config."), [value.strip() for value in values]


def _list_combinations(values: Mapping[str, Sequence[Any]]) -> list[dict[str, str]]:
    if not values:
        raise InputError("a sweep needs a field to vary")
    for field, tried in values.items():
        if isinstance(tried, str) or not len(tried):
            raise InputError(f"a sweep needs a list of values for {field}, not {tried!r}")
    texts = [[str(value) for value in tried] for tried in values.values()]
    return [dict(zip(values, chosen, strict=True)) for chosen in itertools.product(*texts)]
