"""Each method's training step, compiled for a TPU v5e on a machine that has none.

pip install "jax[tpu]"
python experiments/benchmarks/tpu_bounds.py [NAME ...]
"""

import os
import sys

# Only the TPU's compiler is wanted, so it is told what it would otherwise ask Google Cloud.
os.environ |= {
    "JAX_PLATFORMS": "cpu",
    "TPU_SKIP_MDS_QUERY": "1",
    "TPU_ACCELERATOR_TYPE": "v5litepod-4",
    "TPU_WORKER_HOSTNAMES": "localhost",
}

if __name__ == "__main__":
    from jax.experimental import topologies

    from jaxad.core import devices
    from jaxad.experiments.step_costs import FITS, step_costs

    devices.on_cpu = lambda: False  # as on a TPU, though this process runs on a CPU
    chip = topologies.get_topology_desc("v5e:2x2", "tpu").devices[0]
    print(step_costs(sys.argv[1:] or FITS, chip).to_string(float_format="{:.3g}".format))
