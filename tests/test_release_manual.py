"""What the manual of release 41afd7f shows still works.

`manual_41afd7f` has its README and its pages as they were, the imports of its notebook, and the
names that its reference page listed. Never edit those: a change that users must follow gets a line
in `UPGRADE_STEPS` and one in the changelog.
"""

import importlib
import re
import shlex
from pathlib import Path
from unittest import mock

import numpy as np
import pytest

import jaxad
from jaxad.cli.arguments import build_parser, built_in_configs
from jaxad.core.config import apply_overrides, load_config, split_overrides
from jaxad.data.datasets import pretrained
from jaxad.features import Clips, Video
from tests.backbone import write_backbone

UPGRADE_STEPS = {"jaxad.data.datasets.receiver_rules": "jaxad.data.receiver_rules"}
# What the prose calls an object of ours, where it writes `model.score` and the like.
SHORT_NAMES = {
    "clips": Clips,
    "detectors": jaxad.detectors,
    "model": jaxad.Model,
    "thresholds": jaxad.thresholds,
}


def read_pages():
    pages = {}
    for path in sorted(Path(__file__).with_name("manual_41afd7f").glob("*.txt")):
        text = path.read_text("utf-8")
        for old, new in UPGRADE_STEPS.items():
            text = text.replace(old, new)
        pages[path.stem] = text
    return pages


def find_blocks(text, language):
    return re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL)


def find_commands(text):
    """Gives the words after `jaxad` of each command in a block of shell code."""
    script = "".join(find_blocks(text, "sh")).replace("\\\n", " ")
    commands = re.findall(r"(?:^|[|#] (?:or: )?|=\S+ )jaxad (.*)", script, re.MULTILINE)
    return [shlex.split(command, comments=True) for command in commands]


def expand_braces(word):
    """Does as the shell does with `a{b,c}`."""
    match = re.fullmatch(r"(.*)\{(.*)\}(.*)", word)
    if match is None:
        return [word]
    return [match[1] + choice + match[3] for choice in match[2].split(",")]


def is_synopsis(command):
    return any(word.startswith("[") for word in command)


def exists(dotted_name):
    value = jaxad
    for name in dotted_name.split(".")[1:]:
        try:
            value = getattr(value, name)
        except AttributeError:
            try:
                value = importlib.import_module(f"{value.__name__}.{name}")
            except ImportError:
                return False
    return True


PAGES = read_pages()
MANUAL = "\n".join(PAGES.values())
COMMANDS = find_commands(MANUAL)


@pytest.mark.slow
@pytest.mark.parametrize("page", [name for name in PAGES if find_blocks(PAGES[name], "python")])
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    if page == "image-detectors":  # its example downloads a network, and trains on your own frames
        backbone = pretrained.load_backbone(str(write_backbone(tmp_path)))
        monkeypatch.setattr(pretrained, "load_backbone", lambda: backbone)
        brief = jaxad.detectors.fastflow(side=16, couplings=1, width=2, epochs=1, steps_per_epoch=2)
        monkeypatch.setattr(jaxad.detectors, "fastflow", lambda: brief)
        frames = np.random.default_rng(0).normal(size=(60, 4, 6))
        names["video"] = Video.of(frames, np.arange(60), np.arange(60) // 10)
    with mock.patch.dict(jaxad.detectors.METHODS):
        exec("\n".join(find_blocks(PAGES[page], "python")), names)


@pytest.mark.slow
def test_the_dotted_names_exist():
    names = set(re.findall(r"(?<![\w/.-])jaxad(?:\.\w+)+", MANUAL))
    assert len(names) > 100
    assert not exists("jaxad.data.no_such_name")
    assert not [name for name in sorted(names) if not exists(name)]


def test_the_short_names_exist():
    names = set(re.findall(rf"`({'|'.join(SHORT_NAMES)})\.(\w+)", MANUAL))
    names.remove(("model", "json"))  # a file
    assert len(names) > 10
    for owner, name in names:
        fields = getattr(SHORT_NAMES[owner], "__dataclass_fields__", ())
        assert hasattr(SHORT_NAMES[owner], name) or name in fields, f"{owner}.{name}"


def test_the_command_lines_parse():
    commands = [command for command in COMMANDS if not is_synopsis(command)]
    assert len(commands) == 48
    for command in commands:
        words = [expanded for word in command for expanded in expand_braces(word)]
        arguments, overrides = split_overrides(words)
        flags = build_parser().parse_args(arguments)
        if flags.job == "run":
            apply_overrides(load_config(built_in_configs()[str(flags.config)]), overrides)


def test_the_flags_of_synopses_and_of_the_prose_exist(jaxad_command):
    mentions = [" ".join(command) for command in COMMANDS if is_synopsis(command)]
    mentions += re.findall(r"`jaxad ([a-z][^`]*)`", MANUAL)
    assert len(mentions) > 40
    for mention in sorted(set(mentions)):
        usage = jaxad_command(mention.split()[0], "--help")
        assert usage.status == 0, mention
        flags = set(re.findall(r"--[a-z-]+", mention)) - {"--config"}
        assert flags <= set(re.findall(r"--[a-z-]+", usage.out)), mention
