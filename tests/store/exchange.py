"""Passes exported scorers between environments, whose releases of JAX may differ.

python tests/store/exchange.py write FOLDER [FIXTURE ...]   # each kind's default unless named
python tests/store/exchange.py read FOLDER                  # it imports no jaxad
"""

import re
import sys
import warnings
from pathlib import Path

import jax.export
import numpy as np

FIXTURES = Path(__file__).with_name("fixtures")


def write(folder, *names):
    import jaxad
    from jaxad.kinds import KINDS
    from jaxad.store.migrations import FORMAT_VERSION

    warnings.simplefilter("error", jaxad.DataWarning)  # as when the file is not for older readers
    for name in names or [
        *(kind.traits.default_method for kind in KINDS.values()),
        "forecast-moving",
    ]:
        model = jaxad.load(FIXTURES / f"v{FORMAT_VERSION}" / name)
        jaxad.export(model, Path(folder) / f"v{FORMAT_VERSION}" / name)


def read(folder):
    sys.modules["jaxad"] = None
    files = sorted(Path(folder).glob("*/*"))
    assert files, folder
    for file in files:
        scorer = jax.export.deserialize(bytearray(file.read_bytes()))
        assert set(scorer.platforms) == {"cpu", "cuda", "tpu"}
        assert not re.search(r"f64>|custom_call @\S*callback", scorer.mlir_module()), file
        stored = dict(np.load(FIXTURES / file.relative_to(folder) / "expected.npz"))
        expected = stored.pop("scores")
        inputs = [array.astype("f4") for array in stored.values()]
        for count in (1, len(expected)):
            scores = scorer.call(*(array[:count] for array in inputs))
            np.testing.assert_allclose(scores, expected[:count], 2e-3, 1e-4, err_msg=str(file))
    print(f"jax {jax.__version__} gives the stored scores from {len(files)} files in {folder}")


if __name__ == "__main__":
    {"write": write, "read": read}[sys.argv[1]](*sys.argv[2:])
