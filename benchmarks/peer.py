"""Runs a peer's script in the environment that `make bench` has made for it."""

import json
import subprocess
from contextlib import contextmanager
from pathlib import Path

HERE = Path(__file__).parent
ENVIRONMENTS = HERE.parent / "build" / "peers"


class Missing(Exception):
    """A peer is not installed, or does not work."""


@contextmanager
def peer(name, script):
    """A function that has the peer make one run. Its process lives on, so that it stays warm."""
    home = ENVIRONMENTS / name
    if not (home / ".installed").exists():
        raise Missing(f"{name} is not installed in build/peers/{name}; `make bench` installs it")
    command = [home / "bin" / "python", "-E", HERE / "peers" / script]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(command, **pipes, text=True) as process:

        def run(**request):
            print(json.dumps(request), file=process.stdin, flush=True)
            if not (answer := process.stdout.readline()):
                raise Missing(f"{name} failed; to install it anew, delete build/peers/{name}")
            return json.loads(answer)

        yield run


def version(name):
    pins = (HERE / "peers" / f"{name}.txt").read_text().split()
    return next(pin.partition("==")[2] for pin in pins if pin.startswith(f"{name}=="))


def accuracy(runs, exact):
    """In words. Speed means nothing unless both sides are right, so a wrong one is an error."""
    ratios = runs["estimate"] / exact
    mean = f"{ratios.mean():.3f} ± {ratios.sem():.3f} times the exact answer"
    # Subset simulation has a bias of order 1 / n, which enough runs would show.
    if not abs(ratios.mean() - 1) <= 5 * ratios.sem() + 0.02:
        raise ArithmeticError(f"one side is wrong: its mean is {mean}")
    return f"a mean of {mean} and an rSTD of {ratios.std():.3f}"
