import io

import numpy as np
import pandas as pd

from jaxad.report.csv_text import write_csv


def test_scores_are_written_as_pandas_writes_them(rng):
    any_bits = rng.integers(0, 2**32, 20_000, np.uint32).view(np.float32)
    usual = np.exp(rng.uniform(-12, 18, 50_000))
    edges = [0, -0.0, 1, -3, 1e-3, 1e-4, 1e5, 1e6, 1e16, np.inf, np.nan]
    scores = np.concatenate([any_bits[np.isfinite(any_bits)], usual, edges], dtype=np.float32)
    words = pd.Categorical.from_codes(rng.integers(-1, 2, len(scores)), ["normal", "anomaly"])
    table = pd.DataFrame({"id": np.arange(len(scores)) - 5, "score": scores, "decision": words})
    write_csv(table, stream := io.StringIO())
    assert stream.getvalue().split("\n") == table.to_csv(index=False, lineterminator="\n").split(
        "\n"
    )
