"""The steps of a study, called without Snakemake."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import rarebench as rb
from rarebench.study import plotting
from rarebench.study.aggregation import gather
from rarebench.study.batches import cut
from rarebench.study.figures import estimates, generic_figures
from rarebench.study.presentation import cell_table
from rarebench.study.simulation import simulate
from rarebench.study.storage import atomic
from rarebench.study.summary import summarize_study
from rarebench.study.tables import write_csv

ONE_CELL = [("[50, 80]", "100"), ("  - name: i2s\n    alpha: [0.05, 0.1]\n", "")]


def run(study, job_seconds=20):
    return gather(study, [simulate(study, batch) for batch in cut(study, job_seconds).values()])


def test_the_cut_changes_no_bit(load):
    study = load(("name: splitting", "name: [crude, splitting]"))
    assert len(cut(study, 20)) == 1 < len(study.cells) < len(cut(study, 0.01))
    whole, pieces = (run(study, seconds).drop_vars("seconds") for seconds in (20, 0.01))
    xr.testing.assert_identical(whole, pieces)


def test_a_cell_is_what_estimate_returns(load):
    runs = run(load())
    (cell,) = runs.cell[(runs.barrier == 1.5) & (runs.alpha == 0.1) & (runs.n == 80)].values
    model = rb.models.brownian_bridge(1.5)
    direct = rb.estimate(model, "i2s", n=80, replicates=6, seed=3, alpha=0.1).drop_vars("seconds")
    stored = runs.sel(cell=cell, stage=direct.stage)
    for name in direct:
        np.testing.assert_array_equal(stored[name], direct[name], name)


def test_an_option_may_name_a_function(load, tmp_path):
    (tmp_path / "own.py").write_text("def early(k, x, t):\n    return 2 - t\n")
    study = load(*ONE_CELL, ("[1, 1.5]", "1.5"), ("splitting", "i2s\n    potential: own.py:early"))
    model = rb.models.brownian_bridge(1.5)
    direct = rb.estimate(model, "i2s", n=100, replicates=6, seed=3, potential=lambda k, x, t: 2 - t)
    runs, batches = run(study), set(cut(study, 20))
    np.testing.assert_array_equal(runs.estimate[0], direct.estimate)
    assert summarize_study(study, runs).variance_theory.isnull().all()

    (tmp_path / "own.py").write_text("def early(k, x, t):\n    return 3 - t\n")
    assert not batches & set(cut(study, 20))


def test_a_missing_run_is_not_filled_in(load):
    study = load(*ONE_CELL)
    batches = [simulate(study, batch).isel(run=slice(1, None)) for batch in cut(study, 20).values()]
    with pytest.raises(LookupError, match="lack 1 of"):
        gather(study, batches)


def test_a_probability_below_the_smallest_float(load):
    study = load(*ONE_CELL, ("[1, 1.5]", "20"), ("splitting", "splitting\n    levels: equal"))
    runs = run(study)
    logs = -800 + np.log([[0.5, 1.5, 1, 1, 0.5, 1.5]])
    runs.log_estimate[:] = logs
    summary = summarize_study(study, runs)
    row = summary.isel(cell=0)
    assert (row.exact, row.log_exact) == (0, -800)
    assert row.log_mean.item() == pytest.approx(-800, abs=1e-9)
    assert row.rstd.item() == pytest.approx(np.sqrt(0.2))
    assert row.variance_empirical.item() == pytest.approx(100 * 0.2)

    (axes,) = estimates(cell_table(summary, logs)).axes
    assert axes.get_xlabel() == "probability / 1e-348"
    assert axes.lines[1].get_xdata() == pytest.approx(10 ** (348 - 800 / np.log(10)))


@pytest.mark.parametrize("edit", [("seeds: 6", "seeds: 1"), ("splitting", "crude")])
def test_a_study_with_no_spread_to_show(load, edit):
    study = load(*ONE_CELL, ("[1, 1.5]", "4"), edit)
    runs = run(study)
    table = cell_table(summarize_study(study, runs), runs.log_estimate.values)
    assert table.rstd.isna().all()
    assert [name for name, _ in generic_figures(table)] == ["estimates"]


def test_an_infinite_theory_does_not_set_the_scale():
    cells = pd.DataFrame([[1, 0.8, 1.5, np.inf], [0.5, 0, 0.6, 0.3]], columns=plotting.RSTD[1:])
    assert plotting.extent(cells, plotting.RSTD) == (0.3, 1.5)


def test_methods_of_unlike_cost_are_compared_by_cost(load):
    study = load(*ONE_CELL, ("[1, 1.5]", "1.2"), ("name: splitting", "name: [crude, splitting]"))
    runs = run(study)
    table = cell_table(summarize_study(study, runs), runs.log_estimate.values)
    assert [name for name, _ in generic_figures(table)] == ["estimates", "rstd", "rstd_by_cost"]


def test_a_wide_study_says_what_its_figures_leave_out(load):
    study = load(*ONE_CELL, ("[1, 1.5]", str([i / 10 for i in range(1, 15)])))
    runs = run(study)
    figure = estimates(cell_table(summarize_study(study, runs), runs.log_estimate.values))
    assert len(figure.axes) == plotting.MAX_PANELS
    assert "the first 12 of 14 panels" in figure.get_suptitle().replace("\n", " ")


def test_text_in_a_table_is_not_a_formula(tmp_path):
    table = pd.DataFrame({"text": ["=1+1", "@a", "-2+3", 'a,"b"', "-1.5"], "number": -1.5})
    write_csv(table, tmp_path / "table.csv")
    written = pd.read_csv(tmp_path / "table.csv")
    assert list(written.text) == ["'=1+1", "'@a", "'-2+3", 'a,"b"', "-1.5"]
    assert (written.number == -1.5).all()


def test_a_failed_write_leaves_the_old_file(tmp_path):
    path = tmp_path / "summary.csv"
    path.write_text("old")
    with pytest.raises(OSError, match="full"), atomic(path) as partial:
        partial.write_text("half")
        raise OSError("the disk is full")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]
