"""Every file in configs/ loads, and is what its docstring says."""

import ast
import json
import re
from pathlib import Path

import pandas as pd
import pytest

from jaxad.core.config import load_config
from jaxad.experiments.runner import PROTOCOLS

CONFIGS = {path.stem: path for path in sorted(Path(__file__).parents[2].glob("configs/*.py"))}
# What each variant's docstring says that it changes in its protocol's own config.
VARIANTS = {
    "cgae_bearings_paper": {"frames.window": 1, "frames.bands": 512, "training.epochs": 150},
    "cgae_figures": {"methods": [], "simulated.runs": 5},
    "densityad_ablation": {"ablations": True, "density.score": "likelihood"},
    "densityad_deployment": {"tests_last": True},
    "forecastad_grid": {"grid.lstm_layers": [2, 4], "forecast.score": "frame"},
    "log_budgets": {"methods": [], "merits": ["f1"]},
    "machines": {"merits": ["f1"]},
    "qae_figures": {"figures.drawn": True},
    "densityad_csp_paper": {
        "frames.size": [64, 64],
        "density.levels": 5,
        "density.steps": 3,
        "density.width": 512,
    },
    "forecastad_csp_paper": {
        "frames.size": [256, 256],
        "forecast.context": 30,
        "forecast.score": "frame",
    },
    "qae_default": {"seeds": 3},
    "qae_snsr": {"data.sets": ["snsr", "snsr_mm"]},
    "usdr_ablation": {"seeds": 1, "retrain.rates": []},
    "usdr_mimii_paper": {"seeds": 10},
}


def fields_of(name):
    return pd.json_normalize(json.loads(load_config(CONFIGS[name]).to_json())).iloc[0].to_dict()


def test_a_config_is_a_protocols_own_or_a_variant():
    assert sorted(CONFIGS) == sorted([*PROTOCOLS, *VARIANTS])
    assert [fields_of(name)["protocol"] for name in PROTOCOLS] == list(PROTOCOLS)


@pytest.mark.parametrize("name", CONFIGS)
def test_the_command_loads_it_by_name(jaxad_command, name, tmp_path):
    outcome = jaxad_command("run", name, "--config.seed=x", "--workdir", tmp_path)
    assert outcome.refused("--config.seed: expected int, like 0")


@pytest.mark.parametrize("name", CONFIGS)
def test_its_docstring_runs_this_file_with_fields_that_it_has(name):
    docstring = ast.get_docstring(ast.parse(CONFIGS[name].read_text("utf-8")))
    assert re.findall(r"--config=configs/(\w+)\.py", docstring) == [name]
    assert set(re.findall(r"--config\.([\w.]+)=", docstring)) <= set(fields_of(name))


def without_candidates(fields):
    """Their names are a config's own, and their options are checked when it is planned."""
    return {name: value for name, value in fields.items() if not name.startswith("candidates")}


@pytest.mark.parametrize("name", VARIANTS)
def test_a_variant_changes_values_and_adds_no_field(name):
    variant = fields_of(name)
    base = fields_of(variant["protocol"])
    variant, base = (without_candidates(fields) for fields in (variant, base))
    assert variant.keys() == base.keys()  # `update` would add a misspelt field without a word
    changed = {field: value for field, value in variant.items() if value != base[field]}
    assert {field: changed.get(field) for field in VARIANTS[name]} == VARIANTS[name]
