import re

import pytest


@pytest.mark.parametrize("page", ["README.md", "docs/python.md", "docs/thresholds.md"])
def test_the_examples_run(root, page, tmp_path, monkeypatch):
    examples = re.findall(r"```python\n(.*?)```", (root / page).read_text("utf-8"), re.DOTALL)
    assert examples
    monkeypatch.chdir(tmp_path)
    exec("\n".join(examples), {})
