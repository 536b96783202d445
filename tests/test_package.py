import subprocess
import sys

import pytest


@pytest.mark.slow
def test_importing_the_library_leaves_heavy_packages_unloaded():
    code = "import sys; from jaxad import *; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "jaxad.usdr" in loaded
    assert not {"distrax", "tensorflow_datasets", "matplotlib", "bokeh", "sklearn"} & set(loaded)


@pytest.mark.slow
def test_the_building_blocks_are_attributes_of_the_package():
    code = "import jaxad; jaxad.training.Schedule, jaxad.nets.ConvEncoder, jaxad.flows.Glow"
    subprocess.run([sys.executable, "-c", code], check=True)
