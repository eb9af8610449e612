"""Studies that are no full product: those with several grids, or with pairs that do not suit."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from rarebench.study import simulation
from rarebench.study.aggregation import gather
from rarebench.study.batches import cut
from rarebench.study.document import StudyError
from rarebench.study.figures import estimates
from rarebench.study.plan import plan_studies
from rarebench.study.presentation import cell_table, present
from rarebench.study.storage import write_netcdf
from rarebench.study.summary import summarize_study

ROOT = Path(__file__).parents[2]
PAYOFF = """\
import dataclasses, rarebench as rb
m = dataclasses.replace(rb.models.gaussian_walk(1), payoff=lambda x, t: x[0])
"""
GRIDS = """\
grids:
  - {}
  - n: [80, 500]
    methods: [{name: crude}, {name: i2s, alpha: 0.10}]
  - models: [{name: gaussian_walk, threshold: 2}]
    n: 70
    methods: [{name: crude}]
"""
WITH_PAYOFF = ("models:\n", "models:\n  - name: payoff.py:m\n")


@pytest.fixture(autouse=True)
def payoff(tmp_path):
    (tmp_path / "payoff.py").write_text(PAYOFF)


def run(study, job_seconds=20):
    return gather(study, [simulation.simulate(study, b) for b in cut(study, job_seconds).values()])


def test_a_study_is_the_union_of_its_grids(load):
    plain, study = load(), load(("seed: 3\n", f"seed: 3\n{GRIDS}"))
    assert list(map(str, study.cells[:12])) == list(map(str, plain.cells))
    assert len(study.cells) == 12 + (8 - 2) + 1
    assert str(study.cells[-1]) == "crude on gaussian_walk(threshold=2) with n=70"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("alpha: 0.10", "alfa: 0.1", r"line 6: grids\[1\].methods\[1\].alfa: .*mean 'alpha'"),
        (
            "threshold: 2",
            "threshold: x",
            r"line 7: grids\[2\].models\[0\].threshold: .*be a number",
        ),
        ("n: 70", "seeds: 70", r"line 8: grids\[2\].seeds: unknown key"),
        ("\nn: [50, 80]", "", r"line 4: grids\[0\]: the key 'n' is missing"),
        ("[0.05, 0.1]", "[0.05, x]", r"line 18: methods\[1\].alpha: "),
        ("seeds: 6", "seeds: 6\npaper: table1", "paper: needs"),
        ("seeds: 6", "seeds: 6\npaper: potentials", "paper: needs the method ips"),
    ],
)
def test_a_fault_in_a_grid_is_named(load, old, new, message):
    with pytest.raises(StudyError, match=message):
        load(("seed: 3\n", f"seed: 3\n{GRIDS}"), (old, new))


def test_a_pair_that_does_not_suit_is_skipped_and_listed(load, tmp_path):
    edits = [("[50, 80]", "50"), ("[1, 1.5]", "1"), ("name: splitting", "name: [splitting, crude]")]
    study = load(WITH_PAYOFF, *edits)
    config = {"study": str(study.path), "studies": [], "job_seconds": 20}
    plans = plan_studies(config, ROOT / "config", ROOT / "workflow" / "schemas")
    (notice,) = plans["scan"].notices
    assert notice.startswith("scan skips splitting, i2s on payoff.py:m: ") and "payoff" in notice

    runs = run(study)
    assert list(runs.method.values) == ["crude", "splitting", "crude", "i2s", "i2s"]
    summary = summarize_study(study, runs)
    present(study, summary, runs, tmp_path / "figures", tmp_path / "tables")
    skipped = pd.read_csv(tmp_path / "tables" / "skipped.csv")
    assert list(skipped.method) == ["splitting", "i2s(alpha=0.05)", "i2s(alpha=0.1)"]
    assert skipped.reason.str.contains("payoff").all()

    for axes in (figure := estimates(cell_table(summary, runs.log_estimate.values))).axes:
        names = [label.get_text() for label in figure.axes[0].get_yticklabels()]
        rows = [names[line.get_ydata()[0]].split(",")[0] for line in axes.lines[1::3]]
        assert rows == (["crude"] if "payoff" in axes.get_title() else list(runs.method[1:].values))


def test_a_study_in_which_nothing_suits_is_an_error(load):
    with pytest.raises(StudyError, match=r"line 7: methods: no method suits .*has a payoff"):
        load(("brownian_bridge\n    barrier: [1, 1.5]", "payoff.py:m"))


def test_a_bad_option_is_an_error_though_its_method_is_skipped_somewhere(load):
    with pytest.raises(StudyError, match="alpha must be"):
        load(WITH_PAYOFF, ("[0.05, 0.1]", "high"))


def test_records_of_any_shape_are_stored(load, tmp_path, monkeypatch):
    def with_records(model, method, *arguments, n, **options):
        runs = original(model, method, *arguments, n=n, **options)
        if method == "i2s":
            shape = (runs.sizes["replicate"], n // 10, n // 40)
            runs["load"] = (("replicate", "round", "bin"), np.ones(shape))
        return runs

    original = simulation.run_replicates
    monkeypatch.setattr(simulation, "run_replicates", with_records)
    study = load(("[1, 1.5]", "1"), ("[0.05, 0.1]", "0.1"))
    write_netcdf(run(study, 0.01), tmp_path / "runs.nc")
    runs = xr.load_dataset(tmp_path / "runs.nc")
    assert list(runs["load"].count(["round", "bin"])[:, 0]) == [0, 0, 5, 16]
    assert set(summarize_study(study, runs).dims) == {"cell"}
