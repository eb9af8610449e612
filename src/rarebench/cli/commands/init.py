"""Start a study in a folder."""

import argparse
import os
import shlex
from pathlib import Path

from rarebench.workflow import STARTER

FILES = ("study.yaml", "model.py")


def describe(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "folder",
        metavar="DIR",
        type=Path,
        nargs="?",
        default=Path(),
        help="where to write study.yaml and model.py (default: here)",
    )


def run(arguments: argparse.Namespace) -> None:
    folder: Path = arguments.folder
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"{folder} is a file, and not a folder")
    if taken := [str(folder / name) for name in FILES if os.path.lexists(folder / name)]:
        raise ValueError(f"will not overwrite {' and '.join(taken)}; name another folder")
    folder.mkdir(parents=True, exist_ok=True)
    written = []
    try:
        for name in FILES:
            with (folder / name).open("xb") as file:
                written.append(folder / name)
                file.write((STARTER / name).read_bytes())
    except OSError:  # half of a study would only be in the way of the next try
        for path in written:
            path.unlink()
        raise
    move = "" if folder == Path() else f"cd {shlex.quote(str(folder))} && "
    print(f"Wrote {' and '.join(map(str, written))}. Next:\n  {move}rarebench run study.yaml")
