"""Runs a config's protocol and writes its work directory."""

import base64
import collections
import contextlib
import hashlib
import importlib
import inspect
import json
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple, TextIO

import pandas as pd
from ml_collections import ConfigDict

from jaxad.core import progress, shares
from jaxad.core.config import apply_overrides
from jaxad.core.errors import InputError, check_choice, collected_warnings, warn
from jaxad.core.writing import writing, writing_bytes
from jaxad.detectors import METHODS
from jaxad.experiments import outside_scores
from jaxad.experiments.contenders import OPTIONS, add_option
from jaxad.experiments.curves import CURVE_COLUMNS, plot_curves, tabulate_history
from jaxad.experiments.journal import Journal, Outcome
from jaxad.experiments.keeping import Keeper
from jaxad.experiments.protocol import METRIC_COLUMNS, SCORE_COLUMNS, Trial
from jaxad.experiments.spread import explain_spread
from jaxad.experiments.workdir import check_free, claim, fields_of, without_seed_counts
from jaxad.report.csv_text import write_csv
from jaxad.report.page import Section, as_plain_text, write_report

PROTOCOLS = {
    "usdr_machines": "usdr.machines",
    "usdr_mimii": "usdr.mimii",
    "usdr_refine": "usdr.refine",
    "usdr_turbofan": "usdr.turbofan",
    "qae_tables": "qae.tables",
    "cgae_bearings": "cgae.bearings",
    "cgae_tables": "cgae.tables",
    "forecastad_csp": "video.forecastad",
    "densityad_csp": "video.densityad",
    "densityad_sizes": "video.sizes",
    "xltt": "xltt.risk_control",
    "logs": "logs.comparison",
    "live": "logs.live",
    "sound": "machines.sound",
    "vibration": "machines.vibration",
    "stills": "stills.comparison",
}
"""Each value of `config.protocol`, and the module that has its `plan`."""

_MOST_MODELS_LISTED = 500  # in the report


class _Gathered(NamedTuple):
    """What all the trials gave. The scores are each data set's and method's first seed's."""

    metrics: pd.DataFrame
    scores: pd.DataFrame
    curves: pd.DataFrame
    pictures: list[Section]
    model_paths: list[str]


def configure(config: ConfigDict, overrides: dict[str, str]) -> ConfigDict:
    """Applies overrides in place. One called `options.NAME.FIELD` need not be in the config yet."""
    check_choice("protocol", config.get("protocol"), PROTOCOLS)
    named = []
    for field, text in overrides.items():
        section, *names = field.split(".")
        if section == OPTIONS and len(names) == 2 and field not in fields_of(config):
            add_option(config, names[0], names[1], text)
            named.append(names[0])
        else:
            apply_overrides(config, {field: text})
    lists = [value for value in fields_of(config).values() if isinstance(value, list)]
    for name in named:
        if not any(name in listed for listed in lists):
            warn(f"{name} is given options, but is not among the config's methods")
    return config


def default_workdir(name: str, config: ConfigDict, *more: object) -> Path:
    """`runs/NAME-DIGEST`, so that runs with other settings, or `more`, do not meet."""
    settings = json.dumps([without_seed_counts(fields_of(config)), *more], sort_keys=True)
    return Path("runs", f"{name}-{hashlib.sha256(settings.encode()).hexdigest()[:6]}")


def run(
    config: ConfigDict,
    workdir: str | Path,
    outside: Sequence[Path] = (),
    plugins: Sequence[Path] = (),
    keep_models: str = "all",
) -> str:
    """Runs an experiment. One that was stopped, or is given more seeds, goes on where it was.

    Args:
        config: from `load_config`.
        workdir: gets `config.json`, the CSV files, `report.html`, `models` and `tensorboard`.
        outside: tables of another library's scores, which join the comparison.
        plugins: the files that registered detectors. If one changes, the run starts again.
        keep_models: those of `all` seeds, of the `first`, or `none`.

    Returns:
        The tables, as text.
    """
    check_choice("protocol", config.get("protocol"), PROTOCOLS)
    model_seeds = {"all": None, "first": [config.seed], "none": []}
    check_choice("keep_models", keep_models, model_seeds)
    workdir = Path(workdir).expanduser()
    with collected_warnings() as warned, contextlib.ExitStack() as stack:
        if not shares.is_writer():
            workdir = Path(stack.enter_context(tempfile.TemporaryDirectory()))
            keep_models = "none"
        check_free(workdir, config)
        outside_table = outside_scores.read_scores(outside) if outside else None
        protocol = importlib.import_module(f"jaxad.experiments.{PROTOCOLS[config.protocol]}")
        experiment = protocol.plan(config)
        for notice in experiment.notices:
            progress.say(notice)
        journal = stack.enter_context(claim(workdir, config, _read_own_code(config, plugins)))
        keeper = Keeper(workdir, model_seeds[keep_models])
        outcomes = _run_trials(experiment.trials, journal, keeper)
        with writing(workdir / "scores.csv") as stream:
            metrics, scores, curves, pictures, model_paths = _gather(outcomes, stream)
        sections = [*experiment.summarize(metrics, scores), *pictures, *plot_curves(curves)]
        if outside_table is not None:
            outside_metrics, comparison = outside_scores.compare(outside_table, scores)
            if len(outside_metrics):
                metrics = pd.concat([metrics, outside_metrics])
            sections += comparison
        for name, table in {"metrics.csv": metrics, "curves.csv": curves}.items():
            with writing(workdir / name) as stream:
                write_csv(table, stream)
        _write_pictures(workdir, sections)
        page = [*map(explain_spread, sections), *_make_appendix(config, model_paths)]
        notices = [*experiment.notices, *warned]
        write_report(workdir / "report.html", experiment.title, notices, page)
    return "\n\n".join([*experiment.notices, as_plain_text(sections)])


def _read_own_code(config: ConfigDict, plugins: Sequence[Path]) -> list[object]:
    """Gives the plugins' contents, and the factories of the user's detectors that take part."""
    code: list[object] = [plugin.read_bytes() for plugin in plugins]
    settings = config.to_json()
    for name, method in METHODS.items():
        if method.is_custom and json.dumps(name) in settings:
            with contextlib.suppress(OSError, TypeError):  # typed at a prompt, or no function
                code.append(inspect.getsource(method.factory))
    return code


def _make_appendix(config: ConfigDict, model_paths: Sequence[str]) -> list[Section]:
    settings = pd.json_normalize(config.to_dict()).T.set_axis(["value"], axis=1).astype(str)
    sections = [Section("Settings", table=settings, folded=True)]
    if model_paths:
        text = f"{len(model_paths)} are kept. Open one with jaxad.experiments.load_trained(path)."
        table = pd.DataFrame({"path": model_paths[:_MOST_MODELS_LISTED]})
        sections.insert(0, Section("Trained models", text, table, folded=True))
    return sections


def _write_pictures(workdir: Path, sections: Sequence[Section]) -> None:
    for section in sections:
        for picture in section.pictures:
            if picture.file:
                with writing_bytes(workdir / picture.file) as png:
                    png.write(base64.b64decode(picture.png))


def _run_trials(trials: Sequence[Trial], journal: Journal, keeper: Keeper) -> Iterator[Outcome]:
    counts = collections.Counter((trial.name, seed) for trial in trials for seed in trial.seeds)
    if repeated := [name for (name, _), count in counts.items() if count > 1]:
        raise InputError(f"the config asks for {repeated[0]} twice")
    with progress.bar("Experiment", len(trials)) as meter:
        for number, trial in enumerate(trials):
            yield from journal.outcomes(number, trial, keeper)
            meter.update()


def _gather(outcomes: Iterator[Outcome], scores_file: TextIO) -> _Gathered:
    """Streams all scores to the file, and collects the rest."""
    metrics = []
    curves = []
    pictures: list[Section] = []
    model_paths: list[str] = []
    first_scores: dict[tuple[str, str], pd.DataFrame] = {}
    columns = None
    for result, histories, paths in outcomes:
        names = {"dataset": result.dataset, "method": result.method, "seed": result.seed}
        pictures += result.sections
        model_paths += paths
        metrics += [(*names.values(), *metric) for metric in result.metrics.items()]
        for number, history in enumerate(histories):
            curves.append(tabulate_history(history).assign(**names, fit=number))
        if not result.samples:
            continue
        frame = pd.DataFrame({**names, **result.samples})
        is_first = columns is None
        if is_first:
            columns = list(dict.fromkeys([*SCORE_COLUMNS, *frame]))
        write_csv(frame.reindex(columns=columns), scores_file, header=is_first)
        first_scores.setdefault((result.dataset, result.method), frame)
    no_scores = pd.DataFrame(columns=SCORE_COLUMNS)
    if columns is None:
        write_csv(no_scores, scores_file)
    return _Gathered(
        pd.DataFrame(metrics, columns=METRIC_COLUMNS),
        pd.concat(first_scores.values() or [no_scores]),
        pd.concat(curves or [pd.DataFrame()]).reindex(columns=CURVE_COLUMNS),
        pictures,
        model_paths,
    )
