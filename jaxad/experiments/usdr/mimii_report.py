"""The tables and plots of the MIMII experiment, with the paper's figures beside ours."""

import pandas as pd
from ml_collections import ConfigDict

from jaxad.experiments.spread import section_with_spread, spread_over_seeds
from jaxad.experiments.usdr.methods import BASELINES, MODELS, VARIANTS, by_model, title_of
from jaxad.experiments.usdr.units import group_of
from jaxad.report import plots
from jaxad.report.page import Picture, Section

_OPEN_PLOTS = 2  # the others are folded, so that the page stays short
_SUSPECTS_LISTED = 10  # scores.csv has them all
_LEGEND = (
    "Columns: all is one model trained on all data, blind the ensemble's mean residual, and clean "
    "the mean of the members that saw no fault. Case I has one fault period and case II three."
)

# Table 1 of Ulmer et al. (2024): case I, with the moving mean, over four units and ten repetitions.
_PAPER = pd.DataFrame.from_dict(
    {
        "fan/6dB": (0.94, 1.00, 0.99, 0.90, 0.98, 0.97, 0.86, 0.97),
        "fan/0dB": (0.75, 0.93, 0.85, 0.73, 0.83, 0.83, 0.60, 0.77),
        "fan/-6dB": (0.55, 0.67, 0.60, 0.50, 0.63, 0.64, 0.37, 0.36),
        "pump/6dB": (0.95, 1.00, 0.98, 0.96, 1.00, 0.99, 0.61, 0.90),
        "pump/0dB": (0.71, 0.99, 0.84, 0.65, 0.91, 0.83, 0.50, 0.67),
        "pump/-6dB": (0.39, 0.77, 0.45, 0.41, 0.58, 0.52, 0.22, 0.41),
        "slider/6dB": (0.77, 0.98, 0.95, 0.82, 0.91, 1.00, 0.46, 0.80),
        "slider/0dB": (0.60, 0.94, 0.77, 0.88, 0.96, 0.99, 0.38, 0.75),
        "slider/-6dB": (0.35, 0.60, 0.50, 0.72, 0.80, 0.87, 0.23, 0.32),
        "valve/6dB": (0.41, 0.66, 0.49, 0.79, 0.92, 0.90, 0.31, 0.46),
        "valve/0dB": (0.20, 0.47, 0.24, 0.56, 0.70, 0.71, 0.24, 0.31),
        "valve/-6dB": (0.12, 0.14, 0.12, 0.27, 0.48, 0.43, 0.13, 0.09),
    },
    orient="index",
    columns=[f"{model}_{variant}" for model in MODELS for variant in list(VARIANTS)[1:]]
    + list(BASELINES),
)


def summarize(config: ConfigDict, metrics: pd.DataFrame, scores: pd.DataFrame) -> list[Section]:
    sections = _make_tables(config, metrics) if len(metrics) else []
    for number, (dataset, rows) in enumerate(scores.groupby("dataset", sort=False)):
        by_method = dict(list(rows.groupby("method", sort=False)))
        is_labelled = bool(rows["label"].notna().all())
        pictures = [_plot(config, by_method, is_labelled)]
        if is_labelled:
            section = Section(f"Scores: {dataset}", pictures=pictures, folded=number >= _OPEN_PLOTS)
        else:
            suspects = _list_suspects(by_method)
            section = Section(f"Most suspect samples: {dataset}", table=suspects, pictures=pictures)
        sections.append(section)
    return sections


def _make_tables(config: ConfigDict, metrics: pd.DataFrame) -> list[Section]:
    split = metrics["dataset"].str.rsplit("/case_", n=1, expand=True)
    group = split[0].map(group_of)
    metrics = metrics.assign(unit=split[0], case=split[1], data=group)
    smoothed = metrics[metrics["metric"] == "average_precision_smoothed"]
    raw = metrics[metrics["metric"] == "average_precision"]
    means = f"Means over each row's units and {config.seeds} seed(s)."
    paper = (
        "The paper's rows are from its Table 1, on whole units of the real recordings; they "
        "compare with ours only where ours are too."
    )

    def tabulate(rows: pd.DataFrame, level: str = "data") -> pd.DataFrame:
        return by_model(_average_by(rows, level), config.models)

    title = f"Average precision, with a moving mean of {config.usdr.smoothing}"
    overall = []
    if group.nunique() > 1:
        together = smoothed.assign(data="all units")
        overall.append(section_with_spread("All units, with the moving mean", together, tabulate))
    return [
        *overall,
        Section(
            title,
            f"{means} {_LEGEND} {paper}",
            by_model(_add_paper_rows(_average_by(smoothed, "data")), config.models),
            spread=spread_over_seeds(smoothed, tabulate),
        ),
        section_with_spread("Average precision, without it", raw, tabulate, text=means),
        section_with_spread(
            "Each unit, with the moving mean",
            smoothed,
            lambda rows: tabulate(rows, "unit"),
            folded=True,
        ),
    ]


def _average_by(metrics: pd.DataFrame, level: str) -> pd.DataFrame:
    return metrics.pivot_table("value", [level, "case"], "method", sort=False)


def _add_paper_rows(ours: pd.DataFrame) -> pd.DataFrame:
    rows = {}
    for (data, case), row in ours.iterrows():
        rows[data, case] = row
        if case == "I" and data in _PAPER.index:
            rows[data, "I, paper"] = _PAPER.loc[data].reindex(ours.columns)
    return pd.DataFrame(rows).T.rename_axis(ours.index.names)


def _list_suspects(by_method: dict[str, pd.DataFrame]) -> pd.DataFrame:
    method = next((name for name in by_method if name.endswith("_usdr")), next(iter(by_method)))
    return (
        by_method[method].nlargest(_SUSPECTS_LISTED, "score").set_index("id")[["score", "smoothed"]]
    )


def _plot(config: ConfigDict, by_method: dict[str, pd.DataFrame], is_labelled: bool) -> Picture:
    models = list(dict.fromkeys(config.models))
    present = [variant for variant in VARIANTS if f"{models[0]}_{variant}" in by_method]
    shown = present[1:] or present
    labels = next(iter(by_method.values()))["label"].to_numpy() == 1 if is_labelled else None
    columns = len(shown) + 1 if is_labelled else len(shown)
    with plots.canvas(len(models), columns) as canvas:
        for model, row in zip(models, canvas.axes, strict=True):
            curves = {
                variant: by_method[f"{model}_{variant}"]["smoothed"].to_numpy()
                for variant in present
            }
            for variant, axes in zip(shown, row, strict=False):
                plots.scores_over_time(axes, curves[variant], labels)
                axes.set_title(f"{title_of(model)}, {VARIANTS[variant]}")
            row[0].set_ylabel("score")
            if labels is not None:
                usdr_first = sorted(present, key=lambda variant: variant != "usdr")
                named = {VARIANTS[variant]: curves[variant] for variant in usdr_first}
                plots.precision_recall_curves(row[-1], named, labels)
        caption = f"The first seed, with a moving mean of {config.usdr.smoothing}."
        if is_labelled:
            caption += " Orange samples are labelled faulty; legends give average precision."
        return canvas.picture(caption)
