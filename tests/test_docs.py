import importlib
import inspect
import json
import re
from unittest import mock

import pytest

import jaxad
from tests.manual import ROOT, examples_in


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", ["README.md", "docs/python.md", "docs/logs.md", "docs/thresholds.md", "docs/density.md"]
)
def test_the_examples_run(page, tmp_path, monkeypatch):
    examples = examples_in(page)
    assert examples
    monkeypatch.chdir(tmp_path)
    with mock.patch.dict(jaxad.detectors.METHODS):
        exec("\n".join(examples), {})


@pytest.mark.slow
def test_the_notebooks_cells_run(root, tmp_path, monkeypatch):
    cells = json.loads((root / "experiments" / "colab.ipynb").read_text("utf-8"))["cells"]
    monkeypatch.chdir(tmp_path)
    names = {}
    for cell in cells:
        if cell["cell_type"] == "code":
            exec("".join(cell["source"]), names)
    assert names["after"].mean() < names["before"].mean()
    assert "Autoencoder" in (tmp_path / "usdr" / "report.html").read_text("utf-8")
    assert (names["costs"]["measured, ms"] > names["costs"]["v5e bound, ms"]).all()


def test_every_link_between_pages_leads_somewhere(root):
    for page in [*root.glob("*.md"), *(root / "docs").glob("*.md")]:
        for name, anchor in re.findall(r"\]\(([\w./-]*)#?([\w-]*)\)", page.read_text("utf-8")):
            target = page.parent / name if name else page
            assert target.exists(), (page, name)
            headings = re.findall("^#+ (.*)", target.read_text("utf-8"), re.M) if anchor else [""]
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def public_functions():
    reference = (ROOT / "docs" / "reference.md").read_text("utf-8")
    for path in re.findall(r"^::: ([a-z_.]+)$", reference, re.MULTILINE):
        module = importlib.import_module(path)
        yield from filter(inspect.isfunction, (getattr(module, name) for name in module.__all__))
    for kind in (jaxad.Model, jaxad.Assessment, jaxad.Refined):
        yield from (f for name, f in inspect.getmembers(kind, inspect.isfunction) if name[0] != "_")


def test_every_public_function_documents_its_arguments_and_its_result():
    lacking, functions = {}, list(public_functions())
    for function in functions:
        text, signature = inspect.getdoc(function) or "", inspect.signature(function)
        wanted = [rf"^    \**{name}:" for name in signature.parameters if name != "self"]
        wanted += ["^(Returns|Yields):"] * (signature.return_annotation is not None)
        if missing := [part for part in wanted if not re.search(part, text, re.MULTILINE)]:
            lacking[function.__qualname__] = missing
    assert len(functions) > 60 and not lacking
