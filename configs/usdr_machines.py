"""Event F1 after training on histories with added faults, with and without `--refine`.

    python experiments/run.py --config=configs/usdr_machines.py

runs on a simulated pump. For real machines add `--config.data.path=FOLDER`, which holds
`machines/`. `--config.fits=false` only counts what is removed, which is quicker.
"""

from ml_collections import ConfigDict


def get_config() -> ConfigDict:
    return ConfigDict(
        {
            "protocol": "usdr_machines",
            "seed": 0,
            "seeds": 1,
            "data": {"path": ""},
            "simulated": {"rows": 4000, "machines": 1},
            "sets": ("hydraulic", "nab", "solar", "ucr", "wells"),
            "faults": ("none", "step", "ramp", "noise", "three"),
            "fits": True,
            "ablation": (),  # changes to the default, as in usdr_ablation.py
        }
    )
