"""report.html, in a real browser."""

import os
import shutil
from decimal import Decimal

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from made_up import likely_logs, results_of, study_of
from playwright.sync_api import sync_playwright

import rarebench
from rarebench.study import presentation
from rarebench.study.presentation import present
from rarebench.study.report import sheets

MARKUP = "</td></script><img src=x onerror=window.hit=1>{{ 7 * 7 }}"
STUDY = f"""\
name: Étude 1  # </pre><script>window.hit = 1</script>
seed: 77
seeds: 20
n: 1000
models:
  - name: brownian_bridge
    barrier: [2, 20, 1, 10]
  - name: own.py:model
    label: "{MARKUP}"
  - name: own.py:model
    label: plain
methods:
  - name: [ams, branching, subset]
"""
ERROR = f"ValueError: {MARKUP}\n  in own.py, line 3"
FAILED, EXTINCT, ASTRAY = 1, 4, 6


def write(folder, study, summary, runs):
    present(study, summary, runs, folder / "figures", folder / "tables")
    return folder / "report.html"


@pytest.fixture(scope="module")
def browser():
    path = shutil.which("chromium") or shutil.which("chromium-browser")
    if path is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("chromium is not on the PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path)


@pytest.fixture
def visit(browser):
    """Opens a page, which must ask for nothing and raise nothing."""
    contexts, events = [], []

    def visit(path, **options):
        contexts.append(browser.new_context(offline=True, **options))
        page = contexts[-1].new_page()
        page.on("request", lambda r: r.url == path.as_uri() or events.append(r.url))
        page.on("pageerror", lambda error: events.append(error))
        page.goto(path.as_uri())
        return page

    yield visit
    for context in contexts:
        context.close()
    assert not events


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    """Alone in its folder, as when it has been mailed."""
    folder = tmp_path_factory.mktemp("étude b")
    study = study_of(folder, STUDY, encoding="utf-16")
    logs = likely_logs(study)
    logs[EXTINCT], logs[ASTRAY] = -np.inf, logs[ASTRAY] + 3
    made = write(folder, study, *results_of(study, logs, {FAILED: ERROR}))
    return made.rename(tmp_path_factory.mktemp("alone") / made.name)


@pytest.fixture
def no_figures(monkeypatch):
    monkeypatch.setattr(presentation, "_figures", lambda *_: iter(()))


def column(page, table, title):
    titles = [text.strip() for text in page.locator(f"#{table}-table th").all_text_contents()]
    return page.locator(f"#{table}-table td:nth-child({titles.index(title) + 1})").all_inner_texts()


def heading(page, table, title):
    return page.locator(f"#{table}-table").get_by_role("button", name=title, exact=True)


def test_the_figures_are_inside_the_page(visit, report):
    images = visit(report).eval_on_selector_all(
        "img", "all => all.map(i => [i.naturalWidth, i.alt])"
    )
    assert len(images) >= 6
    assert all(width > 1000 and text for width, text in images)


def test_numbers_sort_by_value_and_blanks_go_last(visit, report):
    page = visit(report)
    for falling in (False, True):
        heading(page, "estimates", "mean").click()
        *means, blank = column(page, "estimates", "mean")
        assert blank == "" and "0" in means and sum("e-348" in mean for mean in means) == 2
        assert means == sorted(means, key=Decimal, reverse=falling)
    heading(page, "estimates", "barrier").click()
    assert column(page, "estimates", "barrier")[::2] == ["1", "2", "10", "20", "", ""]


def test_the_keyboard_sorts(visit, report):
    page = visit(report)
    heading(page, "estimates", "model").focus()
    page.keyboard.press("Tab")
    for key, order, first in (("Enter", "ascending", "1"), ("Space", "descending", "20")):
        page.keyboard.press(key)
        assert page.locator(f"th[aria-sort={order}]").text_content() == "barrier"
        assert column(page, "estimates", "barrier")[0] == first


def test_whatever_went_wrong_is_told(visit, report):
    page = visit(report)
    assert page.locator(".verdicts li").all_inner_texts() == [
        "1 cell failed",
        "2 cells with a warning",
        "9 cells with no warning",
        "4 cells with no exact answer",
        "6 pairs of model and method skipped",
    ]
    assert column(page, "failed", "error") == [ERROR]
    assert column(page, "failed", "method") == ["branching"]
    assert column(page, "warnings", "warning") == ["extinct", "off_exact"]
    assert "no path reached the threshold" in page.inner_text("#warnings")
    assert column(page, "estimates", "exact")[-4:] == ["not known"] * 4
    assert set(column(page, "skipped", "method")) == {"subset"}


def test_theory_and_ranking_are_those_of_the_runs(visit, report):
    page = visit(report)
    ratios = list(map(float, column(page, "theory", "mean / exact")))
    assert ratios == pytest.approx([1, 1, 1, 0, 1, np.exp(3), 1], rel=0.25)
    assert column(page, "theory", "interval holds exact")[5] == "no"
    assert column(page, "ranking", "rank by cost")[:2] == ["1", ""]
    assert column(page, "ranking", "basis")[:2] == ["measured", "failed"]


def test_the_provenance(visit, report):
    page = visit(report)
    assert page.title().startswith("Étude 1")
    assert page.text_content("#provenance pre") == STUDY
    titles, values = (page.locator(f"#provenance {tag}").all_inner_texts() for tag in ("dt", "dd"))
    facts = dict(zip(titles, values, strict=True))
    assert (facts["rarebench"], facts["seed"]) == (rarebench.__version__, "77")
    assert facts["processor"] and np.__version__ in facts["libraries"]


def test_a_name_stays_text(visit, report):
    page = visit(report)
    assert column(page, "estimates", "label").count(MARKUP) == 2
    assert page.evaluate("[window.hit, document.scripts.length]") == [None, 1]


def test_the_page_fits_a_phone(visit, report):
    page = visit(report, viewport={"width": 360, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") == 360


def test_the_page_reads_without_scripts(visit, report):
    assert len(column(visit(report, java_script_enabled=False), "estimates", "mean")) == 12


def test_a_long_table_is_sorted_and_filtered_whole(visit, tmp_path, no_figures, monkeypatch):
    monkeypatch.setattr(sheets, "MAX_ROWS", 250)
    models = f"[{{name: own.py:model, label: [a, '{MARKUP}'], size: {list(range(130))}}}]"
    text = f"{{name: long, seeds: 2, n: 9, methods: [{{name: ams}}], models: {models}}}"
    study = study_of(tmp_path, text)
    page = visit(write(tmp_path, study, *results_of(study)))
    table = page.locator("#estimates-table")
    assert "the first 250 of 260 rows" in table.inner_text()
    for _ in range(2):
        heading(page, "estimates", "size").click()
    assert column(page, "estimates", "size")[:11] == [str(129 - i) for i in range(11)]
    assert column(page, "estimates", "label")[10:12] == ["a", MARKUP]
    table.get_by_role("button", name="Next").dblclick()
    assert table.get_by_role("status").inner_text() == "Rows 201 to 250 of 250"
    table.get_by_role("searchbox").fill("AMS onerror 117")
    assert "117" in column(page, "estimates", "size")
    assert len(column(page, "estimates", "size")) < 10


def test_a_study_in_which_every_cell_failed(visit, tmp_path):
    study = study_of(tmp_path, STUDY.replace("[2, 20, 1, 10]", "2"))
    errors = dict.fromkeys(range(len(study.cells)), "boom")
    page = visit(write(tmp_path, study, *results_of(study, errors=errors)))
    assert page.locator(".verdicts li").first.inner_text() == "6 cells failed"
    assert "with no warning" not in page.inner_text(".verdicts")
    assert set(column(page, "ranking", "basis")) == {"failed"}


@settings(derandomize=True, deadline=None)
@given(st.floats(-5000, 50))
def test_a_number_is_written_from_its_log(log):
    assert Decimal(sheets.from_log(log)) / Decimal(log).exp() == pytest.approx(1, abs=5.1e-4)
