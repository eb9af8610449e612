"""The time to check, and to present, studies of 10,000 cells and a million runs.

python benchmarks/report_scale.py [SHAPE]...

The runs are made up, since only their number matters. Each shape has a process of its own, whose
peak memory includes the making of the runs and their summary.
"""

import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

ROOT = Path(__file__).parents[1]
MODEL = """\
import rarebench as rb

def pulled(rate):
    return rb.Diffusion(
        drift=lambda x, t: (-rate * x[0],), diffusion=lambda x, t: (1.0,),
        start=(0.0,), dt=0.01, horizon=1.0, score=lambda x, t: x[0], threshold=3.0,
    )
"""
TEN = "crude, splitting, i2s, ips, branching, restart, ams, weighted_ensemble, sis, auto"


def values(count, low=1.0, high=2.0):
    return [round(low + (high - low) * i / count, 6) for i in range(count)]


# The models and the methods of each study.
SHAPES = {
    "models": ([f"name: gaussian_walk, threshold: {values(1000, 5, 15)}"], f"name: [{TEN}]"),
    "alphas": (
        ["name: model.py:pulled, rate: [1, 2]"],
        f"name: i2s, alpha: {values(5000, 0, 0.3)}",
    ),
    "closures": ([f"name: model.py:pulled, rate: {values(5000)}"], "name: [splitting, i2s]"),
    "axes": (
        [f"name: gaussian_walk, threshold: {values(10, 5, 15)}, steps: {list(range(5, 15))}"],
        f"name: i2s, alpha: {values(10, 0, 0.3)}, pilot: {list(range(100, 1100, 100))}",
    ),
    "entries": ([f"name: gaussian_walk, threshold: {v}" for v in values(10000)], "name: splitting"),
}


def measure(shape, folder):
    start = time.process_time()
    from rarebench.study.validation import checked_study

    models, method = SHAPES[shape]
    listed = "".join(f"  - {{{model}}}\n" for model in models)
    path = folder / "study.yaml"
    path.write_text(f"name: big\nseeds: 100\nn: 1000\nmethods: [{{{method}}}]\nmodels:\n{listed}")
    (folder / "model.py").write_text(MODEL)
    study = checked_study(path, ROOT / "workflow" / "schemas" / "study.schema.yaml")
    checking = time.process_time() - start

    sys.path.append(str(ROOT / "tests"))
    from made_up import results_of

    summary, runs = results_of(study)
    start = time.process_time()
    from rarebench.study.presentation import present

    present(study, summary, runs, folder / "figures", folder / "tables")
    presenting = time.process_time() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        1e6 if sys.platform == "darwin" else 1e3
    )
    size = (folder / "report.html").stat().st_size / 1e6
    print(
        f"{shape}: check {checking:.1f} s, present {presenting:.1f} s of CPU; "
        f"peak {peak:.0f} MB; page {size:.1f} MB"
    )


if __name__ == "__main__":
    if len(sys.argv) == 2:
        with tempfile.TemporaryDirectory() as folder:
            measure(sys.argv[1], Path(folder))
    else:
        for shape in sys.argv[1:] or SHAPES:
            subprocess.run([sys.executable, __file__, shape], check=True)
