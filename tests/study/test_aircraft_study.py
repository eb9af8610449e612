"""The shipped study of aircraft, and its figures on a small grid."""

from pathlib import Path

import numpy as np
import pytest

from rarebench.plot.style import style
from rarebench.study.aggregation import gather
from rarebench.study.batches import cut
from rarebench.study.document import read_document
from rarebench.study.grid import Study
from rarebench.study.paper import aircraft, exhibits
from rarebench.study.paper.needs import unmet_need
from rarebench.study.presentation import cell_table
from rarebench.study.simulation import simulate
from rarebench.study.summary import summarize_study

FILE = Path(__file__).parents[2] / "config" / "aircraft.yaml"


def study_of(models, methods):
    content = {"name": "air", "seeds": 3, "n": 500, "paper": "aircraft"}
    return Study(content | {"models": models, "methods": [{"name": methods}]}, FILE)


def drawn_from(study):
    runs = gather(study, [simulate(study, batch) for batch in cut(study, 20).values()])
    table = cell_table(summarize_study(study, runs), runs.log_estimate.values)
    with style():
        return table, dict(exhibits.figures(study, table))


def test_the_shipped_study_runs_every_cell_that_it_asks_for():
    study = Study(read_document(FILE).content, FILE)
    assert unmet_need(study) is None
    assert study.cells == study.asked


def test_the_figures_need_one_of_their_models():
    study = study_of([{"name": "brownian_bridge", "barrier": 2}], "splitting")
    assert "parallel_routes" in unmet_need(study)


def test_the_figures_show_the_means_the_exact_curve_and_what_is_off_the_scale(monkeypatch):
    monkeypatch.setattr(aircraft, "PLAN_N", 300)
    models = [
        {"name": "parallel_routes", "spacing": [6, 9], "horizon": 2, "monitor": "discrete"},
        {"name": "crossing_routes", "miss": 6, "horizon": 1},
        {"name": "switching_diffusion", "threshold": 0.5},
        {"name": "gaussian_walk", "threshold": 3},
    ]
    study = study_of(models, ["crude", "splitting"])
    table, figures = drawn_from(study)
    assert list(figures) == ["risk", "switching", "plan_parallel_routes", "plan_crossing_routes"]
    assert "spacing=9" in figures["plan_parallel_routes"].get_suptitle()

    means, _, _, crossing_ratios = figures["risk"].axes
    cells = table[table.model == "parallel_routes"]
    np.testing.assert_allclose(means.lines[0].get_ydata()[[0, -1]], cells.exact.unique())
    drawn = [line.get_ydata()[0] for line in means.lines if line.get_marker() in ("o", "s")]
    np.testing.assert_allclose(drawn, cells["mean"][cells["mean"] > 0])
    (extinct,) = [line for line in means.lines if line.get_marker() == 11]
    assert extinct.get_xdata()[0] == pytest.approx(9, abs=0.1)
    assert "median" in crossing_ratios.get_ylabel()


def test_whole_numbers_make_an_axis():
    _, figures = drawn_from(study_of([{"name": "switching_diffusion", "threshold": 1}], "crude"))
    assert figures["switching"].axes[1].get_xlabel() == "threshold"
