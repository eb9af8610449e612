"""Measures rarebench beside its peers and yardsticks, and writes a table and a figure.

Run it through `make bench`, on an idle machine. docs/performance.md gives the method.
"""

import argparse
import os
import platform
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from importlib import import_module
from multiprocessing import get_context
from pathlib import Path
from unittest import mock

import tabulation
from peer import Missing

from rarebench.engine.compiler.native import CPU, FEATURES
from rarebench.engine.threads import available_threads

PARTS = {
    "step_cost": "The cost of a step",
    "against_particles": "Peers",
    "against_openturns": "Peers",
    "scaling": "Threads, size and memory",
    "startup": "Start-up",
}
# The parts whose figures turn on the width of the vectors are measured again with these settings.
VECTOR_PARTS = ("step_cost", "against_particles")
AVX2 = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx2,+fma,+bmi,+bmi2"}
HAS_MORE = "+avx512f" in FEATURES


def rows_of(part, quick):
    return list(import_module(part).rows(quick))


def measure(part, quick, environment):
    """In a new process, which inherits no memory, threads or vectors from another part."""
    with (
        mock.patch.dict(os.environ, environment),
        ProcessPoolExecutor(1, get_context("spawn")) as process,
    ):
        return process.submit(rows_of, part, quick).result()


def machine():
    name = platform.processor() or platform.machine()
    with suppress(OSError, StopIteration), Path("/proc/cpuinfo").open() as lines:
        name = next(line for line in lines if line.startswith("model name")).partition(":")[2]
    if HAS_MORE:
        vectors = "It has AVX-512, so some parts are measured again with AVX2 alone."
    elif "+avx2" in FEATURES:
        vectors = "Its widest vectors are AVX2, so these are also the figures for AVX2."
    else:
        vectors = "It has no AVX2."
    return f"The machine: {name.strip()} ({CPU}), {available_threads()} cores. {vectors}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)}")
    parser.add_argument("--quick", action="store_true", help="a rough run, to see that all works")
    parser.add_argument("--avx2", action="store_true", default=HAS_MORE, help="repeat with AVX2")
    parser.add_argument("--out", type=Path, default=Path("results/bench"), metavar="FOLDER")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"unknown part {min(unknown)!r}; choose from {', '.join(PARTS)}")

    chosen = [part for part in PARTS if part in (arguments.parts or PARTS)]
    plan = [(part, PARTS[part], {}) for part in chosen]
    if arguments.avx2:
        plan += [(part, f"{PARTS[part]}, AVX2", AVX2) for part in chosen if part in VECTOR_PARTS]
    sections, remarks, failed = {}, [machine()], False
    if arguments.quick:
        remarks.append("This was a quick run, so its figures are rough.")
    for part, title, environment in plan:
        print(f"{part}{' with AVX2' if environment else ''}", end=": ", flush=True)
        began = time.perf_counter()
        try:
            rows = measure(part, arguments.quick, environment)
        except Exception as error:  # the other parts are still worth having
            failed |= not isinstance(error, Missing)
            remarks.append(f"Not measured: {part}, as {error}.")
            print(error if isinstance(error, Missing) else error.__cause__ or error)
        else:
            sections.setdefault(title, []).extend(rows)
            print(f"{time.perf_counter() - began:.0f} s")
    print(f"\n{tabulation.write(sections, remarks, arguments.out)}\nWritten to {arguments.out}")
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
