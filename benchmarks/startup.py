"""How soon the command line answers, once its caches are warm."""

import subprocess
import sys
from functools import partial
from pathlib import Path

from measuring import Row, in_turns, seconds

STARTER = Path(__file__).parents[1] / "workflow" / "starter" / "model.py"
SMALL = ["--n", "1000", "--seed", "1"]
# The words after `rarebench`, and the target in seconds
COMMANDS = {
    "rarebench --help": (["--help"], 0.3),
    "rarebench estimate, a catalogue diffusion": (
        ["estimate", "ornstein_uhlenbeck", "--set", "threshold=3", *SMALL],
        2,
    ),
    "rarebench estimate, a user's file": (
        ["estimate", f"{STARTER}:reservoir", "--set", "height=3", *SMALL],
        2,
    ),
    "rarebench estimate, a static model": (["estimate", "linear", *SMALL], 2),
}


def rarebench(words):
    subprocess.run([sys.executable, "-m", "rarebench", *words], check=True, capture_output=True)


def rows(quick):
    measures = [partial(seconds, partial(rarebench, words)) for words, _ in COMMANDS.values()]
    times = in_turns(measures, 1 if quick else 5)
    for (case, (_, target)), time in zip(COMMANDS.items(), times, strict=True):
        yield Row(case, "s", time, at_most=target)
