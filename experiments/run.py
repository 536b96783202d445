"""Runs an experiment: `python experiments/run.py --config=configs/usdr_mimii.py`."""

import sys

from jaxad.cli.experiment import main

if __name__ == "__main__":
    sys.exit(main())
