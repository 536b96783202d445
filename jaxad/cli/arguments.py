"""The command's flags."""

import argparse
from pathlib import Path

from jaxad import __version__


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser("jaxad", description="Find faults in machine data.")
    parser.add_argument("--version", action="version", version=f"jaxad {__version__}")
    jobs = parser.add_subparsers(dest="job", required=True, metavar="JOB")
    refine = jobs.add_parser("refine", help="score each recording of contaminated data")
    refine.add_argument("data", type=Path, metavar="DATA", help="a folder of recordings")
    refine.add_argument("--model", choices=["pca", "ae"], default="pca", help="the residual model")
    refine.add_argument("--seed", type=int, default=0)
    return parser
