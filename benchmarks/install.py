"""The time to a first report, in a new environment: from a wheel, and from the last commit by git.

    python benchmarks/install.py [wheel] [git]

The first run has empty caches for Numba and matplotlib. The second is of a new study.
"""

import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


def measure(source, scratch):
    variables = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}

    def run(*words, folder=scratch):
        done = subprocess.run(words, cwd=folder, env=variables, capture_output=True, text=True)
        if done.returncode:
            sys.exit(done.stdout + done.stderr)

    package = f"git+{ROOT.as_uri()}"
    if source == "wheel":
        run(sys.executable, "-m", "build", "--wheel", "--outdir", scratch, ROOT)
        (package,) = scratch.glob("*.whl")
    run(sys.executable, "-m", "venv", "env")
    run("env/bin/pip", "install", package)

    rarebench = scratch / "env" / "bin" / "rarebench"
    for name in ("XDG_CACHE_HOME", "NUMBA_CACHE_DIR", "MPLCONFIGDIR"):
        variables[name] = str(scratch / "cache")
    for cache in ("cold", "warm"):
        began, used = time.perf_counter(), cpu_seconds()
        run(rarebench, "init", cache)
        run(rarebench, "run", "study.yaml", "--cores", "2", folder=scratch / cache)
        assert (scratch / cache / "results" / "reservoir" / "report.html").is_file()
        wall, cpu = time.perf_counter() - began, cpu_seconds() - used
        print(f"{source:6} {cache} caches: {wall:.1f} s, and {cpu:.1f} s of CPU", flush=True)


def cpu_seconds():
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


if __name__ == "__main__":
    for source in sys.argv[1:] or ("wheel", "git"):
        with tempfile.TemporaryDirectory() as scratch:
            measure(source, Path(scratch))
