"""By what margin stills are told from a video, on real and simulated sets.

python experiments/benchmarks/likeness.py $JAXAD_DATA
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

from jaxad.data import Camera, read_samples
from jaxad.data.simulated.stills import simulate_stills
from jaxad.data.simulated_receiver import simulate_days
from jaxad.features.likeness import measure_likeness

_DAYS = 8
_CABINETS = 300


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder with ped2 and thermal-stills")
    data = parser.parse_args().data
    modules = np.load(data / "thermal-stills" / "solar-modules.npz")["normal"].astype(np.float32)
    sets = {
        "solar modules": modules,
        "solar modules, sorted by level": modules[np.argsort(np.median(modules, (1, 2)))],
        "simulated switchgear": simulate_stills(0, [""] * _CABINETS),
        "Ped2": read_samples(data / "ped2" / "train", Camera(stills=False)).data.frames,
    }
    for plant in "AB":
        days = simulate_days(0, [False] * _DAYS, plant)
        sets[f"simulated thermal days, plant {plant}"] = np.concatenate([d.frames for d in days])
    rows = {}
    for name, frames in sets.items():
        likeness = measure_likeness(len(frames), frames.__getitem__)
        rows[name] = likeness._asdict() | {"stills": likeness.are_stills}
    print(pd.DataFrame.from_dict(rows, orient="index").round(2).to_string())


if __name__ == "__main__":
    main()
