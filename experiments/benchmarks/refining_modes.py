"""What `refine` keeps of each way of running, and how much of a lasting fault it removes.

    python experiments/benchmarks/refining_modes.py FOLDER [PUMP.csv]

`FOLDER` holds `machines/`. The pump is simulated, unless a file with a column `flow` is given.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import jaxad
from jaxad.data.datasets.logs import Machine, files_of, read_machine
from jaxad.data.simulated.habits import simulate_habit
from jaxad.experiments.logs.methods import request_for
from jaxad.experiments.usdr.added_faults import add_faults
from jaxad.kinds import samples_of

_CYCLE = 60  # rows, of the rig
_WARM_UP = 1800


def measure(name: str, machine: Machine, modes: dict[str, np.ndarray], repeats: int) -> None:
    """Prints the shares of the history as it is, and with a step on each sensor in turn."""
    request = request_for(machine)
    samples = samples_of(machine.history, request=request)
    keep = jaxad.refine(samples).refinement.keep
    print(name, "keeps", {mode: f"{keep[rows].mean():.1%}" for mode, rows in modes.items()})
    least = min(keep[rows].mean() for rows in samples.by_unit().values())
    print(f"  and of each machine at least {least:.1%}")

    rng = np.random.default_rng(0)
    shares = []
    for sensor in list(samples.preprocessing.plain_sensors) * repeats:
        history, is_fault = add_faults(machine.history, samples, "step", rng, [sensor])
        keep = jaxad.refine(history, request=request).refinement.keep
        shares.append((1 - keep[is_fault].mean(), keep[~is_fault].mean()))
        print("  {}: {:.1%} removed, {:.1%} of the rest kept".format(sensor, *shares[-1]))
    print("  mean: {:.1%} removed, {:.1%} of the rest kept".format(*np.mean(shares, 0)), flush=True)


def main(root: str, pump_file: str = "") -> None:
    warnings.simplefilter("ignore", jaxad.DataWarning)
    pump = pd.read_csv(pump_file) if pump_file else simulate_habit("stops", 0)[0]
    is_running = (pump["flow"] > 0).to_numpy()
    measure("The pump", Machine(pump, []), {"running": is_running, "stopped": ~is_running}, 3)

    rig, solar = (
        read_machine(files_of(Path(root), name)[0], name) for name in ("hydraulic", "solar")
    )
    rows = np.arange(len(rig.history))
    phases = {f"seconds {s} to {s + 9}": rows % _CYCLE // 10 == s // 10 for s in range(0, 60, 10)}
    measure("The rig", rig, {"warming up": rows < _WARM_UP, **phases}, 1)
    is_day = (solar.history["IRRADIATION"] > 0).to_numpy()
    measure("The inverters", solar, {"day": is_day, "night": ~is_day}, 1)


if __name__ == "__main__":
    main(*sys.argv[1:])
