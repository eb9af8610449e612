"""The commands that the workflow's rules run."""

import argparse
import signal
import sys
from pathlib import Path

from rarebench.study.document import StudyError
from rarebench.study.folder import Folder
from rarebench.study.orphans import end_with_parent
from rarebench.study.steps import conclude, present, simulate, summarize


def main() -> None:
    steps = {step.__name__: step for step in (simulate, summarize, present, conclude)}
    parser = argparse.ArgumentParser(prog="python -m rarebench.study", description=__doc__)
    parser.add_argument("step", choices=steps)
    parser.add_argument("folder", type=Path, help="the study's folder of results")
    parser.add_argument("arguments", nargs="*")
    given = parser.parse_args()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, _stop)
    end_with_parent()
    try:
        steps[given.step](Folder(given.folder), *given.arguments)
    except (StudyError, OSError) as error:
        sys.exit(f"error: {error}")


def _stop(*_: object) -> None:
    """Unwinds, so that a cancelled job stores the runs that it has finished."""
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)
    sys.exit("error: the job was cancelled")


if __name__ == "__main__":
    main()
