"""The tables and plots of the QAE-AA experiment, with the paper's figures beside ours."""

import functools
from typing import Any

import pandas as pd
from ml_collections import ConfigDict

from jaxad.experiments.choosing import chosen_without
from jaxad.experiments.qae import figures
from jaxad.experiments.qae.methods import FLOOR_PREFIX, METHODS
from jaxad.experiments.spread import Tabulate, spread_over_seeds
from jaxad.report import plots
from jaxad.report.page import Picture, Section

_MAIN_SETS = ["MI-F", "MI-V", "EOPT", "RARM"]
_UNLEAKED_SETS = ["MI-F by experiment", "MI-V by experiment", "EOPT by time", "RARM by time"]
_MEAN = "mean of the four"
_COMPARISON = {
    "blend": "default",
    "plain_qae": "qae",
    "qae_nqa_3": "QAE-AA",
    "ae": "AE",
    "vae": "VAE",
    "aae": "AAE",
    "rapp": "RaPP",
    "xae": "XAE",
    "deep_svdd": "Deep SVDD",
    "soft_svdd": "soft SVDD",
    "dagmm": "DAGMM",
    "dn2": "DN2",
    "pca": "PCA",
    "kpca": "kPCA",
    "iforest": "iForest",
    "ocsvm": "OC-SVM",
    "knn": "kNN",
    "mahalanobis": "Mahalanobis",
    "z_score": "z-score",
}
_SCORES = {"qae_r": "A_r", "qae_q": "A_q", "qae_nqa_1": "A_nq"}
_SCORES |= {f"qae_nqa_{passes}": f"A_nqa, N={passes}" for passes in range(2, 7)}
_METHODS_PLOTTED = 4  # as many as fit side by side

# Tables 3, 4 and 5 of Ryu et al. (2022).
_PAPER = pd.DataFrame(
    {
        "qae_r": (63.4, 73.0, 76.2, 78.9, 96.5, 59.4),
        "qae_q": (47.4, 69.7, 70.6, 78.1, 97.4, 62.4),
        "qae_nqa_1": (74.6, 92.0, 61.6, 80.4, 99.5, 67.3),
        "qae_nqa_2": (79.4, 92.3, 62.0, 80.4, 99.5, 74.2),
        "qae_nqa_3": (80.7, 92.0, 62.7, 80.7, 99.4, 74.4),
        "qae_nqa_4": (81.5, 91.7, 62.9, 80.7, 99.3, 74.1),
        "qae_nqa_5": (81.2, 91.3, 62.7, 80.6, 99.2, 73.5),
        "qae_nqa_6": (80.8, 91.0, 63.2, 80.5, 99.1, 72.8),
        "ae": (60.7, 89.7, 61.0, 68.7, 97.9, 61.3),
        "vae": (59.1, 84.5, 67.5, 58.7, 97.5, 60.8),
        "aae": (63.2, 89.5, 60.6, 66.4, 97.9, 61.2),
        "xae": (65.3, 89.6, 63.1, 67.3, 99.0, None),
        "dagmm": (70.8, 74.6, 54.7, 78.0, 93.9, 51.7),
        "dn2": (77.3, 62.5, 60.2, None, None, None),
        "rapp": (70.5, 90.7, 63.4, 68.6, 99.1, 65.8),
        "deep_svdd": (73.4, 66.0, 50.8, 75.6, 95.3, 50.6),
        "pca": (54.6, 87.4, 55.2, 58.7, 89.4, 53.6),
        "kpca": (83.8, 88.8, 69.3, 73.4, 97.0, 58.0),
        "iforest": (82.6, 83.9, 59.5, 75.2, 89.3, 52.6),
        "ocsvm": (77.7, 84.0, 59.7, 74.9, 95.9, 52.4),
    },
    index=[*_MAIN_SETS, "SNSR", "SNSR multimodal"],
)
_PAPER.loc[_MEAN] = _PAPER.loc[_MAIN_SETS].mean(skipna=False)


def summarize(config: ConfigDict, metrics: pd.DataFrame, scores: pd.DataFrame) -> list[Section]:
    areas = metrics[metrics["metric"] == "auroc"]
    others = [name for name in config.methods if name not in METHODS]
    comparison = _COMPARISON | {name: name for name in others if name not in _COMPARISON}
    by_set = _tabulate_sets(areas, is_unleaked=False)
    spread = spread_over_seeds(areas, functools.partial(_tabulate_sets, is_unleaked=False))
    seeds = f"Means over {config.seeds} seed(s)."
    apart = f"{seeds} No tested row comes from a stretch or an experiment that was trained on."
    note = (
        f"{seeds} Unless a set fixes its training rows, normal rows are split 60/20/20 at random "
        "into training, validation and test; every anomaly is in the test set. Where neighbouring "
        "rows are alike, that flatters every method that remembers rows."
    )
    sections = [
        _compare(
            "AUROC (%), split by time or by experiment",
            areas,
            functools.partial(_tabulate_sets, is_unleaked=True),
            comparison,
            text=apart,
        ),
        *(
            Section(
                title,
                text,
                _select_methods(_add_paper_rows(by_set), headings),
                digits=1,
                spread=_select_methods(spread, headings),
            )
            for title, text, headings in [
                ("AUROC (%)", note, comparison),
                ("The QAE's scores", "", _SCORES),
            ]
        ),
        Section(
            "QAE-AA by the floor on its variances",
            table=_tabulate_floors(by_set),
            digits=1,
            spread=None if spread is None else _tabulate_floors(spread, chooses=False),
        ),
        _compare("Each table", areas, _tabulate_tasks, comparison, folded=True),
    ]
    sections = [section for section in sections if section.table is not None]
    sections.append(Section("Score distributions", pictures=_distributions(scores)))
    return sections + (figures.summarize(config, metrics, scores) if config.figures.drawn else [])


def _compare(
    title: str, areas: pd.DataFrame, tabulate: Tabulate, headings: dict[str, str], **fields: Any
) -> Section:
    table = _select_methods(tabulate(areas), headings)
    spread = _select_methods(spread_over_seeds(areas, tabulate), headings)
    return Section(title, table=table, spread=spread, digits=1, **fields)


def _tabulate_tasks(areas: pd.DataFrame) -> pd.DataFrame:
    return 100 * areas.pivot_table("value", "dataset", "method", sort=False)


def _tabulate_sets(areas: pd.DataFrame, is_unleaked: bool) -> pd.DataFrame:
    """Returns `[sets, methods]` for the sets that are split without a leak, or for the others."""
    by_set = _tabulate_tasks(areas).groupby(lambda name: name.split("/")[0], sort=False).mean()
    chosen = by_set[by_set.index.isin(_UNLEAKED_SETS) == is_unleaked]
    return _add_mean(chosen, _UNLEAKED_SETS if is_unleaked else _MAIN_SETS)


def _add_mean(by_set: pd.DataFrame, sets: list[str]) -> pd.DataFrame:
    if not set(sets) <= set(by_set.index):
        return by_set
    four = by_set.loc[sets]
    return pd.concat([four, four.mean().to_frame(_MEAN).T, by_set.drop(index=sets)])


def _tabulate_floors(by_set: pd.DataFrame, chooses: bool = True) -> pd.DataFrame | None:
    """With the paper's four sets, also each one's figure at the floor that the others choose."""
    floors = {
        name: name.removeprefix(FLOOR_PREFIX) for name in by_set if name.startswith(FLOOR_PREFIX)
    }
    table = _select_methods(by_set, floors)
    if table is None or not chooses or _MEAN not in table.index:
        return table
    chosen = chosen_without(table.loc[_MAIN_SETS].T)
    areas = pd.Series({name: table.loc[name, floor] for name, floor in chosen.items()})
    areas[_MEAN] = areas.mean()
    return table.assign(**{"chosen with the set left out": areas, "that floor": chosen})


def _add_paper_rows(ours: pd.DataFrame) -> pd.DataFrame:
    rows = {}
    for name, row in ours.iterrows():
        rows[name] = row
        published = _PAPER.reindex(index=[name], columns=ours.columns).iloc[0]
        if published.notna().any():
            rows[f"{name}, paper"] = published
    return pd.DataFrame(rows).T


def _select_methods(table: pd.DataFrame | None, headings: dict[str, str]) -> pd.DataFrame | None:
    if table is None:
        return None
    methods = [method for method in headings if method in table]
    chosen = table[methods].rename(columns=headings).rename_axis(index=None, columns=None)
    return chosen if chosen.size else None


def _distributions(scores: pd.DataFrame) -> list[Picture]:
    present = set(scores["method"])
    methods = [method for method in _COMPARISON if method in present][:_METHODS_PLOTTED]
    methods = methods or [min(present)]
    first_of_each_set = (
        scores["dataset"].groupby(scores["dataset"].str.split("/").str[0], sort=False).first()
    )
    pictures = []
    for dataset in first_of_each_set:
        with plots.canvas(1, len(methods), row_height=2.2) as canvas:
            for method, axes in zip(methods, canvas.axes[0], strict=True):
                rows = scores[(scores["dataset"] == dataset) & (scores["method"] == method)]
                plots.score_histogram(axes, rows["score"].to_numpy(), rows["label"].to_numpy() == 1)
                axes.set_title(_COMPARISON.get(method, method))
            pictures.append(canvas.picture(f"{dataset}: the first seed's test rows."))
    return pictures
