"""The code in the manual's pages."""

import re
from pathlib import Path

ROOT = Path(__file__).parent.parent


def examples_in(page):
    return re.findall(r"```python\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL)


def own_detector():
    """The file that "Building a detector in JAX" gives."""
    examples = examples_in("docs/own-detector.md")
    return next(code for code in examples if code.startswith("# jumps.py"))
