"""Runs a config's protocol and writes its work directory."""

import base64
import contextlib
import hashlib
import importlib
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import TextIO

import jax
import pandas as pd
from ml_collections import ConfigDict

from jaxad.core import progress
from jaxad.core.errors import check_choice, collected_warnings
from jaxad.core.writing import writing, writing_bytes
from jaxad.experiments import outside_scores
from jaxad.experiments.protocol import METRIC_COLUMNS, SCORE_COLUMNS, Experiment
from jaxad.experiments.workdir import Journal, check_free, claim
from jaxad.report.csv_text import write_csv
from jaxad.report.page import Section, as_plain_text, write_report

PROTOCOLS = {
    "usdr_mimii": "usdr.mimii",
    "usdr_refine": "usdr.refine",
    "usdr_turbofan": "usdr.turbofan",
    "qae_tables": "qae.tables",
    "cgae_bearings": "cgae.bearings",
    "cgae_tables": "cgae.tables",
    "forecastad_csp": "video.forecastad",
    "densityad_csp": "video.densityad",
    "xltt": "xltt.risk_control",
    "logs": "logs.comparison",
    "live": "logs.live",
    "sound": "machines.sound",
    "vibration": "machines.vibration",
}
"""Each value of `config.protocol`, and the module that has its `plan`."""


def default_workdir(name: str, config: ConfigDict) -> Path:
    """`runs/NAME-DIGEST`, so that runs with other settings do not overwrite each other."""
    return Path("runs", f"{name}-{hashlib.sha256(config.to_json().encode()).hexdigest()[:6]}")


def run(config: ConfigDict, workdir: str | Path, outside: Sequence[Path] = ()) -> str:
    """Writes `config.json`, `metrics.csv`, `scores.csv` and `report.html`; returns the tables.

    `outside` names tables of another library's scores, which join the comparison. A run
    that was stopped goes on where it was.
    """
    check_choice("protocol", config.get("protocol"), PROTOCOLS)
    workdir = Path(workdir).expanduser()
    with collected_warnings() as warned, contextlib.ExitStack() as stack:
        if jax.process_index():  # the first process writes for all
            workdir = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        check_free(workdir, config)
        outside_table = outside_scores.read_scores(outside) if outside else None
        protocol = importlib.import_module(f"jaxad.experiments.{PROTOCOLS[config.protocol]}")
        experiment = protocol.plan(config)
        for notice in experiment.notices:
            progress.say(notice)
        journal = stack.enter_context(claim(workdir, config))
        with writing(workdir / "scores.csv") as stream:
            metrics, first_scores, pictures = _run_trials(experiment, journal, stream)
        sections = [*experiment.summarize(metrics, first_scores), *pictures]
        if outside_table is not None:
            outside_metrics, comparison = outside_scores.compare(outside_table, first_scores)
            if len(outside_metrics):
                metrics = pd.concat([metrics, outside_metrics])
            sections += comparison
        with writing(workdir / "metrics.csv") as stream:
            write_csv(metrics, stream)
        _write_pictures(workdir, sections)
        settings = pd.json_normalize(config.to_dict()).T.set_axis(["value"], axis=1).astype(str)
        appendix = [Section("Settings", table=settings, folded=True)]
        notices = [*experiment.notices, *warned]
        write_report(workdir / "report.html", experiment.title, notices, sections + appendix)
    return "\n\n".join([*experiment.notices, as_plain_text(sections)])


def _write_pictures(workdir: Path, sections: Sequence[Section]) -> None:
    for section in sections:
        for picture in section.pictures:
            if picture.file:
                with writing_bytes(workdir / picture.file) as png:
                    png.write(base64.b64decode(picture.png))


def _run_trials(
    experiment: Experiment, journal: Journal, scores_file: TextIO
) -> tuple[pd.DataFrame, pd.DataFrame, list[Section]]:
    """Streams all scores to the file. Returns metrics, the first seed's scores, and pictures."""
    metrics = []
    pictures: list[Section] = []
    first_scores: dict[tuple[str, str], pd.DataFrame] = {}
    columns = None
    with progress.bar("Experiment", len(experiment.trials)) as meter:
        for number, trial in enumerate(experiment.trials):
            for result in journal.results(number, trial):
                names = {"dataset": result.dataset, "method": result.method, "seed": result.seed}
                pictures += result.sections
                metrics += [(*names.values(), *metric) for metric in result.metrics.items()]
                if not result.samples:
                    continue
                frame = pd.DataFrame({**names, **result.samples})
                is_first = columns is None
                if is_first:
                    columns = list(dict.fromkeys([*SCORE_COLUMNS, *frame]))
                write_csv(frame.reindex(columns=columns), scores_file, header=is_first)
                first_scores.setdefault((result.dataset, result.method), frame)
            meter.update()
    return pd.DataFrame(metrics, columns=METRIC_COLUMNS), pd.concat(first_scores.values()), pictures
