import inspect
import pkgutil
import re
from unittest import mock

import pytest

import jaxad
from tests.manual import ROOT, examples_in

PAGES = ["README.md", *sorted(p.relative_to(ROOT).as_posix() for p in ROOT.glob("docs/**/*.md"))]


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if examples_in(page)])
def test_the_examples_run(page, tmp_path, monkeypatch):
    examples = examples_in(page)
    assert examples
    monkeypatch.chdir(tmp_path)
    with mock.patch.dict(jaxad.detectors.METHODS):
        exec("\n".join(examples), {})


def find_anchors(page):
    headings = re.findall("^#+ (.*)", page.read_text("utf-8"), re.MULTILINE)
    return [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


def test_every_link_between_pages_leads_somewhere(root):
    for page in [*root.glob("*.md"), *(root / "docs").rglob("*.md")]:
        for name, anchor in re.findall(r"\]\(([\w./-]*)#?([\w-]*)\)", page.read_text("utf-8")):
            target = page.parent / name if name else page
            assert target.exists(), (page, name)
            if anchor:
                assert anchor in find_anchors(target), (page, name)


def list_reference():
    """Gives each entry of the reference page: its object, and the names of its chosen members."""
    reference = (ROOT / "docs" / "reference.md").read_text("utf-8")
    for path, options in re.findall(r"^::: (\S+)\n((?: .*\n)*)", reference, re.MULTILINE):
        chosen = re.search(r" members: \[(.*?)\]", options, re.DOTALL)
        yield pkgutil.resolve_name(path), re.findall(r"\w+", chosen[1]) if chosen else []


def test_the_reference_lists_only_names_that_exist():
    """mkdocstrings passes over a chosen member that does not."""
    for owner, names in list_reference():
        assert set(names) <= {*dir(owner), *getattr(owner, "__all__", ())}, owner


def list_public_functions():
    members = []
    for owner, _ in list_reference():
        members += [getattr(owner, name) for name in getattr(owner, "__all__", ())]
    for cls in (jaxad.Model, jaxad.Assessment, jaxad.Refined):
        members += [member for name, member in inspect.getmembers(cls) if not name.startswith("_")]
    return [member for member in members if inspect.isfunction(member)]


def find_undocumented_parts(function):
    signature = inspect.signature(function)
    patterns = [rf"^    \**{name}:" for name in signature.parameters if name != "self"]
    if signature.return_annotation is not None:
        patterns.append("^(Returns|Yields):")
    text = inspect.getdoc(function) or ""
    return [pattern for pattern in patterns if not re.search(pattern, text, re.MULTILINE)]


def test_every_public_function_documents_its_arguments_and_its_result():
    functions = list_public_functions()
    assert len(functions) > 60
    lacking = {function.__qualname__: find_undocumented_parts(function) for function in functions}
    assert not {name: parts for name, parts in lacking.items() if parts}
