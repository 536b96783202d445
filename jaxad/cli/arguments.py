"""The command's flags. This imports nothing heavy, so that `--help` answers at once."""

import argparse
from pathlib import Path
from typing import Any

from jaxad import __version__
from jaxad.core.config import built_in_configs

_DATA = "a table, or a folder of tables, of recordings, of vibration, or of frames"
OVERRIDES = "Settings take --config.FIELD=VALUE; a wrong field lists the right ones."
_WITHOUT_SETTINGS = ("score", "events", "evaluate", "watch", "update", "export", "runs")


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser("jaxad", description="Find faults in machine data.")
    parser.add_argument("--version", action="version", version=f"jaxad {__version__}")
    jobs = parser.add_subparsers(dest="job", required=True, metavar="JOB")

    def job(name: str, summary: str, has_seed: bool = True) -> argparse.ArgumentParser:
        description = f"{summary[0].upper()}{summary[1:]}."
        epilog = None if name in _WITHOUT_SETTINGS else OVERRIDES
        job_parser = jobs.add_parser(
            name, help=summary, description=description, epilog=epilog, allow_abbrev=False
        )
        if has_seed:
            job_parser.add_argument("--seed", type=_seed, default=0, help="for everything random")
        add_plugin_flag(job_parser)
        return job_parser

    inspect = job("inspect", "say what is read as what, without fitting", False)
    _add_data(inspect, _DATA)
    _add_tables(inspect, chooses_columns=True)

    refine = job("refine", "find the faults in unlabelled data, and say which samples to keep")
    refine.set_defaults(seeks_label=False)  # every row is judged
    _add_data(refine, _DATA)
    refine.add_argument(
        "--model",
        dest="member",
        metavar="METHOD",
        help="the ensemble's member in place of the kind's own: pca, ae, or any method of fit",
    )
    refine.add_argument("--published", action="store_true", help="the paper's score, as it is")
    _add_cut(refine)
    _add_out(refine, "CSV")
    _add_report(refine)
    _add_tables(refine, chooses_columns=True)

    fit = job("fit", "learn what is normal, and save a model")
    _add_data(fit, _DATA)
    fit.add_argument("--out", type=Path, required=True, metavar="MODEL", help="the model's folder")
    fit.add_argument(
        "--method",
        help="by default multiview for logs, blend for tables, clip for sound, condition for "
        "vibration, forecast for video and stills for stills. Others include cgae (with known "
        "faults), density, qae, pca, mahalanobis and knn; a wrong name lists them all",
    )
    fit.add_argument("--refine", action="store_true", help="first remove what looks faulty")
    _add_cut(fit)
    fit.add_argument(
        "--false-events",
        metavar="RATE",
        help="for a log, how many each machine may raise: such as 1/day, 1/week or 1/month "
        "(1/5000rows)",
    )
    fit.add_argument(
        "--probes", type=int, metavar="N", help="measure a log's sensitivity on so many sensors"
    )
    fit.add_argument(
        "--all-rows",
        dest="may_thin",
        action="store_false",
        help="hold all of a table or log with over 25 million cells, and not stretches of it",
    )
    _add_report(fit)
    _add_tables(fit, chooses_columns=True)

    score = job("score", "score new data, and decide on each sample")
    score.add_argument("model", type=Path, metavar="MODEL")
    _add_data(score, _DATA)
    score.add_argument("--explain", action="store_true", help="add the sensors behind each score")
    score.add_argument(
        "--maps", type=Path, metavar="FOLDER", help="write a heat map of each alarm in frames"
    )
    score.add_argument("--keep", default=[], help="copy these input columns", **_LISTS)
    _add_out(score, "CSV")
    _add_report(score)
    _add_tables(score)

    events = job("events", "score new data, and list its runs of alarms with their causes")
    events.add_argument("model", type=Path, metavar="MODEL")
    _add_data(events, _DATA)
    _add_out(events, "CSV")
    _add_report(events)
    _add_tables(events)

    evaluate = job("evaluate", "score data with known faults, and count what is caught as JSON")
    evaluate.add_argument("model", type=Path, metavar="MODEL")
    _add_data(evaluate, _DATA)
    evaluate.add_argument(
        "--faults",
        type=Path,
        metavar="FILE",
        help="a table of start and end, and perhaps unit and kind (fault or ignore). Without it, "
        "the data's labels are used",
    )
    _add_out(evaluate, "JSON")
    _add_report(evaluate)
    _add_tables(evaluate)

    watch = job("watch", "score data as it arrives, and tell of events as JSON lines")
    watch.add_argument("model", type=Path, metavar="MODEL")
    watch.add_argument(
        "source",
        metavar="SOURCE",
        help="a file that grows, a folder that fills, or - for CSV or JSON lines on standard input",
    )
    watch.add_argument(
        "--state", type=Path, metavar="FOLDER", help="keep here how to go on after a stop or a kill"
    )
    watch.add_argument("--samples", action="store_true", help="also write a line for each sample")
    watch.add_argument("--once", action="store_true", help="end after reading what is there now")
    watch.add_argument(
        "--silence", type=float, metavar="SECONDS", help="warn after so long without data"
    )
    watch.add_argument(
        "--metrics",
        metavar="[HOST:]PORT",
        help="serve Prometheus, on loopback unless HOST is given",
    )
    _add_tables(watch, has_labels=False)

    update = job("update", "learn from data that you have looked at, without going blind")
    update.add_argument("model", type=Path, metavar="MODEL")
    _add_data(update, "what alarms in it is learnt only if you call it healthy", nargs="?")
    update.add_argument(
        "--events",
        type=Path,
        metavar="FILE",
        help="its events, with a column real: 1 for a fault, 0 for a false alarm",
    )
    update.add_argument(
        "--healthy", action="store_true", help="all that is not marked as a fault is healthy"
    )
    update.add_argument("--alpha", type=float, help="the target rate of false alarms (the model's)")
    update.add_argument(
        "--force",
        action="store_true",
        help="take it even if that loses a known fault, or doubles the smallest detectable step",
    )
    update.add_argument(
        "--probes", type=int, metavar="N", help="measure that step on so many sensors"
    )
    _add_undo(update)
    _add_tables(update)

    calibrate = job("calibrate", "give a model thresholds with a guarantee, without retraining")
    calibrate.add_argument("model", type=Path, metavar="MODEL")
    _add_data(calibrate, "data that the model has not seen", nargs="?")
    _add_promise(calibrate, "the model's target for fpr, else 0.1")
    _add_undo(calibrate)
    _add_tables(calibrate)

    threshold = job("threshold", "find thresholds with a guarantee for any table of scores")
    threshold.add_argument("data", type=Path, metavar="SCORES", help="with score and label columns")
    threshold.add_argument("--score", default="score", metavar="COLUMN", help="higher is anomalous")
    _add_out(threshold, "JSON")
    _add_promise(threshold, "0.1")
    _add_tables(threshold, joins=False)

    simulate = job("simulate", "write made-up days that resemble some frames, or a pump's log")
    simulate.add_argument("data", type=Path, nargs="?", metavar="DATA", help="a folder of frames")
    simulate.add_argument("--kind", choices=["frames", "log"], help="a log needs no DATA")
    simulate.add_argument("--out", type=Path, required=True, metavar="FOLDER", help="a new folder")
    simulate.add_argument("--method", choices=["density", "variational"], default="density")
    simulate.add_argument("--days", type=int, default=10, help="how many to write (10)")
    simulate.add_argument("--temperature", type=float, default=0.7, help="lower is tamer (0.7)")
    _add_tables(simulate, joins=False)

    export = job("export", "write a model's scorer as a jax.export file, which needs no jaxad")
    export.add_argument("model", type=Path, metavar="MODEL")
    export.add_argument("--out", type=Path, required=True, metavar="FILE")
    export.add_argument("--times", action="store_true", help="a log's scorer takes epoch seconds")
    export.add_argument("--unit", metavar="NAME", help="the machine, in a log of several")
    export.add_argument("--native", action="store_true", help="for this and later jax, not older")

    run = job("run", "run a paper's experiment, print its tables and write its report", False)
    names = f"a config file, a run's config.json, or one of {', '.join(built_in_configs())}"
    run.add_argument("config", type=Path, metavar="NAME", help=names)
    add_experiment_flags(run)

    runs = job("runs", "compare the metrics of finished experiments", False)
    runs.add_argument("workdirs", type=Path, nargs="+", metavar="WORKDIR", help="or a sweep's")
    runs.add_argument("--metric", action="append", default=[], help="to show (default: the first)")
    runs.add_argument("--report", type=Path, metavar="FILE.html", help="write a page as well")
    return parser


def add_plugin_flag(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--plugin",
        type=Path,
        action="append",
        default=[],
        metavar="FILE.py",
        help="first run this file, which registers a detector of your own",
    )


def add_experiment_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--workdir", type=Path, help="where results go (default: under runs/)")
    parser.add_argument(
        "--scores",
        type=Path,
        action="append",
        default=[],
        metavar="FILE.csv",
        help="another library's id and score, to compare with",
    )
    parser.add_argument(
        "--sweep",
        action="append",
        default=[],
        metavar="FIELD=A,B",
        help="run once for each value, and compare; several fields give every combination",
    )
    parser.add_argument(
        "--keep-models",
        choices=["all", "first", "none"],
        default="all",
        help="the seeds whose trained models are saved (default: all)",
    )


def _add_data(parser: argparse.ArgumentParser, meaning: str, **more: Any) -> None:
    parser.add_argument("data", type=Path, metavar="DATA", help=meaning, **more)
    kinds = ["table", "log", "sound", "vibration", "frames"]
    parser.add_argument("--kind", choices=kinds, help="if it is misjudged")


def _add_cut(parser: argparse.ArgumentParser) -> None:
    either = parser.add_mutually_exclusive_group()
    either.add_argument("--rate", type=float, help="in refining, remove this share of the samples")
    either.add_argument("--cutoff", type=float, help="or those that score above this")


def _add_undo(parser: argparse.ArgumentParser) -> None:
    meaning = "bring back the model that the last fit, calibrate or update replaced"
    parser.add_argument("--undo", action="store_true", help=meaning)


def _add_out(parser: argparse.ArgumentParser, kind: str) -> None:
    parser.add_argument("--out", type=Path, metavar="FILE", help=f"write the {kind} here")


def _add_report(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--report", type=Path, metavar="FILE.html", help="also write a report")


def _add_tables(
    parser: argparse.ArgumentParser,
    chooses_columns: bool = False,
    has_labels: bool = True,
    joins: bool = True,
) -> None:
    group = parser.add_argument_group("tables (the format is detected unless you give it)")
    if has_labels:
        group.add_argument(
            "--label", metavar="COLUMN", help="the column that is 1 for anomalous rows"
        )
        group.add_argument("--normal", default=[], help="the labels that mean normal", **_VALUES)
        group.add_argument("--ignore", default=[], help="columns to leave out", **_LISTS)
    if chooses_columns:
        group.add_argument("--context", default=[], help="these explain the others", **_LISTS)
        group.add_argument(
            "--running", metavar="CONDITION", help='when the machine runs, such as "speed > 0"'
        )
        group.add_argument(
            "--cycle",
            metavar="COLUMN|ROWS",
            help="the column that numbers a log's cycles or batches, or the length of one",
        )
        group.add_argument("--target", default=[], help="predict these from the others", **_LISTS)
        group.add_argument(
            "--use",
            default=[],
            help="keep these, though they look like a time, an id or a label",
            **_LISTS,
        )
    if joins:
        group.add_argument(
            "--join",
            type=Path,
            action="append",
            default=[],
            metavar="FILE",
            help="weather or a schedule, whose columns a log's rows take by their time, as context",
        )
    group.add_argument("--time", metavar="COLUMN", help="a log's times, if they are misjudged")
    group.add_argument("--unit", metavar="COLUMN", help="each row's machine; or file, or folder")
    group.add_argument("--encoding", help="such as cp1251")
    group.add_argument("--delimiter", help="a character, tab or space")
    group.add_argument("--decimal", choices=[".", ","], metavar="MARK", help="a point or a comma")
    group.add_argument("--header", action=argparse.BooleanOptionalAction, help="whether it has one")
    group.add_argument("--sheet", help="of a workbook")
    group.add_argument(
        "--missing",
        default=[],
        help="words or numbers that stand for no reading, each perhaps as COLUMN=VALUE; "
        "none turns off the guessing",
        **_VALUES,
    )
    group.add_argument(
        "--long", type=_names, metavar="TAG,VALUE[,QUALITY]", help="each row is one reading"
    )
    group.add_argument(
        "--no-long", dest="long", action="store_const", const=(), help="each row is one sample"
    )
    group.add_argument("--date-order", choices=["dmy", "mdy", "ymd"], help="of dates like 04/07/16")
    group.add_argument(
        "--no-check-units",
        dest="check_units",
        action="store_false",
        help="take a column's numbers as they are, even if its unit changes",
    )


def _add_promise(parser: argparse.ArgumentParser, default_alpha: str) -> None:
    group = parser.add_argument_group("the promise")
    group.add_argument(
        "--risk",
        type=_names,
        default=["fpr"],
        help="fpr (default), fnr, precision or f1; or several, as fpr,fnr",
    )
    group.add_argument(
        "--alpha",
        type=_numbers,
        help=f"the most risk to accept ({default_alpha}); or one for each risk",
    )
    group.add_argument("--delta", type=float, default=0.1, help="the chance of breaking it (0.1)")
    group.add_argument(
        "--group",
        metavar="COLUMN",
        help="the day, run or unit whose samples are alike; or file, folder or day",
    )
    group.add_argument(
        "--independent",
        action="store_true",
        help="you vouch that the data is steady, so no drift is allowed for",
    )
    group.add_argument(
        "--rule",
        default="xltt",
        help="xltt (default), xltt_paper, or a simple rule such as best_f1",
    )


def _names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",") if name.strip()]


_LISTS: dict[str, Any] = {"type": _names, "action": "extend", "metavar": "COLUMN,COLUMN"}
_VALUES: dict[str, Any] = _LISTS | {"metavar": "VALUE,VALUE"}


def _numbers(text: str) -> list[float]:
    try:
        return [float(number) for number in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected a number such as 0.05, not {text!r}") from None


def _seed(text: str) -> int:
    if not text.isdecimal() or int(text) >= 2**32:
        raise argparse.ArgumentTypeError(
            f"expected a whole number from 0 to 2^32 - 1, not {text!r}"
        )
    return int(text)
