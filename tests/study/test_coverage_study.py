"""The shipped study of the intervals of single runs, and its figure and table."""

import runpy
from collections import defaultdict

import numpy as np
import pytest
from made_up import results_of
from pipeline_support import ROOT
from support import assert_unbiased

import rarebench as rb
from rarebench.methods import METHODS
from rarebench.study import statistics
from rarebench.study.document import read_document
from rarebench.study.grid import Study
from rarebench.study.paper import exhibits
from rarebench.study.presentation import cell_table

FILE = ROOT / "config" / "coverage.yaml"


@pytest.fixture(scope="module")
def study():
    return Study(read_document(FILE).content, FILE)


def test_every_method_meets_three_models(study):
    models = defaultdict(set)
    for cell in study.cells:
        models[cell.method.name].add(cell.model)
    assert all(len(models[method]) >= 3 for method in METHODS if method != "auto")
    assert study.seeds == 300 and {100, 30_000} <= {cell.n for cell in study.cells}


@pytest.mark.parametrize(("name", "threshold"), [("runaway", 6), ("noisy_spells", 7)])
def test_its_switching_models_state_their_true_answers(name, threshold):
    model = runpy.run_path(FILE.with_name("closed_forms.py"))[name](threshold)
    runs = rb.estimate(model, "hybrid", n=10_000, replicates=20, seed=1)
    assert_unbiased(runs, model.exact, precision=0.03)


def test_only_a_run_that_says_ok_counts_as_a_miss():
    low, high = np.array([-1.0, 1, 1, -np.inf]), np.array([1.0, 5, 2, np.nan])
    ok = np.array([True, True, False, False])
    found = statistics.trust(low, high, ok, log_exact=0, rstd=0.5)
    assert found == pytest.approx({"ok_share": 0.5, "ok_missed": 0.25, "width_ratio": 3 / 1.96})
    unknown = statistics.trust(low, high, ok & False, log_exact=np.nan, rstd=0.5)
    assert (
        unknown["ok_share"] == 0 and np.isnan([unknown["ok_missed"], unknown["width_ratio"]]).all()
    )


def test_the_figure_and_the_table_show_every_cell(study):
    summary, runs = results_of(study)  # whose intervals are points, and so all miss
    table = cell_table(summary, runs.log_estimate.values)
    ((_, figure),), ((_, rows, caption),) = (
        exhibits.figures(study, table),
        exhibits.tables(study, table),
    )
    assert len(rows.drop_duplicates(["method", "model", "n"])) == len(study.cells)
    assert (rows.ok_missed == 1).all() and f"over 8% in {len(rows)} of the cells" in caption
    marks = [line for line in figure.axes[1].lines if line.get_linestyle() == "None"]
    assert sum(len(line.get_xdata()) for line in marks) == len(study.cells)
