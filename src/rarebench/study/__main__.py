"""The commands that the workflow's rules run."""

import argparse
import os
import signal
import sys
from pathlib import Path

from rarebench.study.document import StudyError
from rarebench.study.folder import Folder
from rarebench.study.garbage import collect_seldom
from rarebench.study.orphans import end_with_parent
from rarebench.study.steps import conclude, present, simulate, summarize


def main() -> None:
    steps = {step.__name__: step for step in (simulate, summarize, present, conclude)}
    parser = argparse.ArgumentParser(prog="python -m rarebench.study", description=__doc__)
    parser.add_argument("step", choices=steps)
    parser.add_argument("folder", type=Path, help="the study's folder of results")
    parser.add_argument("arguments", nargs="*")
    parser.add_argument("--log", type=Path, help="a file for all that the step prints")
    given = parser.parse_args()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, _stop)
    end_with_parent()
    collect_seldom()
    console = os.dup(2)
    try:
        if given.log:
            with given.log.open("wb") as log:
                os.dup2(log.fileno(), 1)
                os.dup2(log.fileno(), 2)
        steps[given.step](Folder(given.folder), *given.arguments)
    except StudyError as error:
        sys.exit(f"error: {error}")
    except OSError as error:
        os.dup2(console, 2)  # a full disk has no room for the message
        sys.exit(f"error: {error}")


def _stop(*_: object) -> None:
    """Unwinds, so that a cancelled job stores the runs that it has finished."""
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)
    sys.exit("error: the job was cancelled")


if __name__ == "__main__":
    main()
