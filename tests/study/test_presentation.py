"""The figures and tables of odd studies."""

import csv
import io
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from made_up import likely_logs, results_of, study_of

from rarebench.study import labels, plotting, ranking
from rarebench.study.figures import generic_figures
from rarebench.study.overviews import overviews
from rarebench.study.presentation import _file_name, cell_table
from rarebench.study.style import MARKS, style
from rarebench.study.tables import escaped, write_csv, write_markdown

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning")


@pytest.fixture
def cells(tmp_path):
    """The table of a study with these entries, and its runs."""

    def cells(model, method="name: ams", change=lambda logs: logs, errors=None):
        text = f"{{name: odd, seeds: 12, n: 900, models: [{{{model}}}], methods: [{{{method}}}]}}"
        study = study_of(tmp_path, text)
        summary, runs = results_of(study, change(likely_logs(study)), errors)
        return cell_table(summary, runs.log_estimate.values), runs

    with style():
        yield cells


@pytest.mark.parametrize(
    ("axis", "names"),
    [
        (r"['$\frac{', '$1 or $2', '_a', " + "long" * 99 + "]", {"estimates_by_model"}),
        ("[true, false]", set()),
        ("[[1, 2], {a: 1}]", set()),
        ("[-100, 0, 0.1, .inf]", {"estimates_by_x", "rstd_by_x"}),
        ("[1, null]", set()),
    ],
)
def test_any_axis_is_drawn_within_its_figure(cells, axis, names):
    table, _ = cells(f"name: own.py:model, x: {axis}")
    figures = dict([*overviews(table), *generic_figures(table)])
    assert set(figures) == {"estimates", "rstd", *names}
    for figure in figures.values():
        figure.draw_without_rendering()
        drawn, page = figure.get_tightbbox(), figure.bbox_inches.padded(0.02)
        assert page.contains(*drawn.p0) and page.contains(*drawn.p1)


@pytest.mark.parametrize(
    ("values", "scale"),
    [
        ([1, 2, 3], "linear"),
        (list(range(1, 99)), "linear"),
        ([-2, 0, 2], "linear"),
        ([1e-4, 1e-3, 0.1], "log"),
        ([0, 1e-3, 0.01, 1], "symlog"),
    ],
)
def test_an_axis_shows_all_its_values_apart(cells, values, scale):
    table, _ = cells(f"name: own.py:model, x: {values}")
    (axes,) = plotting.curves(table, "x", plotting.RSTD).axes
    low, high = axes.get_xlim()
    assert axes.get_xscale() == scale and low < min(values) and max(values) < high


def test_the_overviews_hold_every_cell_however_small(cells):
    table, _ = cells(f"name: brownian_bridge, barrier: {list(range(1, 21))}")
    figures = dict(overviews(table))
    exact, means = figures["estimates_by_barrier"].axes[0].lines
    np.testing.assert_allclose(exact.get_ydata(), -2 * np.arange(1, 21) ** 2 / np.log(10))
    np.testing.assert_allclose(means.get_ydata(), table.log_mean / np.log(10))
    ratios = figures["theory"].axes[0].lines[0].get_ydata()
    np.testing.assert_allclose(ratios, np.exp(table.log_mean - table.log_exact))


def test_a_figure_of_a_vast_study_says_that_it_is_a_sample(cells):
    table, _ = cells(f"name: own.py:model, x: {list(range(49))}", "name: [ams, restart]")
    figure = dict(generic_figures(table))["estimates"]
    assert [axes.get_title().split()[-1] for axes in figure.axes] == ["0", "1", "2"]
    assert "the first 3 of 49 panels" in figure.get_suptitle()


def test_a_cell_with_no_value_says_why(cells):
    shifts = np.array([[0], [-np.inf], [0]])
    methods = "name: [ams, branching, restart]"
    table, _ = cells("name: own.py:model", methods, lambda logs: logs + shifts, {0: "boom"})
    for _, figure in generic_figures(table):
        assert [text.get_text() for text in figure.axes[0].texts] == ["failed", "extinct"]


def test_a_crowded_ranking_shows_the_best(cells):
    table, runs = cells("name: own.py:model", f"name: i2s, alpha: {list(range(50))}")
    ranks = ranking.rank(table, runs, 1)
    figure = ranking.figure(table, ranks, "cost")
    best = ranks[ranks.by == "cost"].nsmallest(plotting.MAX_ROWS, "work").method
    assert {text.get_text() for text in figure.axes[0].get_yticklabels()} == set(best)
    assert "the best 30" in figure.get_suptitle().replace("\n", " ")


def test_series_differ_without_their_colours():
    assert len({marks["marker"] for marks in MARKS}) == len(MARKS)


def test_long_labels_keep_their_ends():
    first, second = (labels.elided(f"a = {'x' * 200}{i}", 40) for i in (1, 2))
    assert first != second and first.startswith("a = ") and len(first) <= 40


def test_a_figure_has_a_file_of_its_own(tmp_path):
    assert _file_name("rstd_by_B", [tmp_path / "rstd_by_b.png"]) == "rstd_by_B_"
    assert re.fullmatch(r"\w{1,80}", _file_name("../" + "é" * 300, []))


@settings(derandomize=True, deadline=None)
@given(st.text("=+-@\t\r\n ,\"'a1|", min_size=1))
def test_no_text_makes_a_formula_or_a_row(tmp_path_factory, text):
    folder, table = tmp_path_factory.getbasetemp(), pd.DataFrame({f"{text}.": [text], "n": [-1]})
    write_csv(table, folder / "any.csv")
    rows = list(csv.reader(io.StringIO((folder / "any.csv").read_bytes().decode(), newline="")))
    assert [len(row) for row in rows] == [2, 2] and rows[1][1] == "-1"
    assert not any(re.match(r"\s*([=+@]|-(?!1+$))", row[0]) for row in rows)
    write_markdown(table, "", folder / "any.md")
    lines = (folder / "any.md").read_text("utf-8").strip().splitlines()
    assert [len(re.findall(r"(?<!\\)\|", line)) for line in lines] == [3, 3, 3]


def test_markup_is_escaped_and_plain_names_are_not():
    assert (
        escaped("<b> ![a](b) *c* _d_ `e` $f$ &lt;") == r"\<b> ![a\](b) \*c\* \_d_ \`e\` \$f\$ \&lt;"
    )
    assert escaped("few_runs, levels = [1, 2]") == "few_runs, levels = [1, 2]"
