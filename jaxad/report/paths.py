"""Shortens paths in a report, which is passed on and must not name its maker's folders."""

import os
import re
from pathlib import PureWindowsPath

import numpy as np

_ROOT = re.compile(r"""(?<![^\s'"`(\[=,;])(?:/|[A-Za-z]:[\\/]|\\\\[^\\\s]+\\)""")  # of a word
_FOLDER = re.compile(r"[^\\/]+[\\/]+(?=[^\\/\s])")  # with more of the path after it
_MOST_PARTS = 2  # of a sample's path: its day or run, and its name


def last_name(path: str) -> str:
    r"""Returns the last name of an absolute path from any system. Anything else stays as it is.

    >>> [last_name(path) for path in ("/home/ann/pump.csv", r"C:\ann\pump.csv", "logs/pump.csv")]
    ['pump.csv', 'pump.csv', 'logs/pump.csv']
    """
    parts = PureWindowsPath(path)  # it takes both kinds of slash
    return parts.name if parts.root else path


def relative_names(names: np.ndarray) -> np.ndarray:
    """Cuts the absolute paths among samples' names below the folder that they share.

    >>> relative_names(np.array(["/home/ann/may/1.png", "/home/ann/june/1.png", "2.png"])).tolist()
    ['may/1.png', 'june/1.png', '2.png']
    """
    if names.dtype.kind not in "OU":
        return names
    paths = {
        row: PureWindowsPath(name).parts
        for row, name in enumerate(map(str, names))
        if _ROOT.match(name)
    }
    folders = [parts[:-1] for parts in paths.values()]
    shared = len(os.path.commonprefix(folders))  # noqa: RUF071 (of tuples, so by whole names)
    shortened = names.copy()
    for row, parts in paths.items():
        shortened[row] = "/".join(parts[max(shared, 1) :][-_MOST_PARTS:])
    return shortened


def without_folders(text: str) -> str:
    """Cuts each absolute path in a text down to its last name.

    Only folders that exist are cut. That tells where a path with blanks in it ends, and spares a
    sensor that is named like one.

    >>> without_folders(f"{os.path.abspath('pump.csv')}: /line 1/flow is empty")
    'pump.csv: /line 1/flow is empty'
    """
    kept = []
    position = 0
    while root := _ROOT.search(text, position):
        end = root.end()
        while folder := _FOLDER.match(text, end):
            # Unlike `Path.is_dir`, it takes text that is too long for a name.
            if not os.path.isdir(text[root.start() : folder.end()]):  # noqa: PTH112
                break
            end = folder.end()
        is_path = end > root.end()
        kept.append(text[position : root.start() if is_path else end])
        position = end
    return "".join(kept) + text[position:]
