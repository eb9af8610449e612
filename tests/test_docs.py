"""The manual's examples run, and its links lead somewhere."""

import re
from pathlib import Path

import matplotlib
import pytest
from support import assert_unbiased

import rarebench as rb

ROOT = Path(__file__).parents[1]
PAGES = sorted([ROOT / "README.md", *ROOT.glob("[a-z]*/README.md"), *ROOT.glob("docs/*.md")])


def run_examples(name):
    """A page's examples build on each other, so they share their variables."""
    matplotlib.use("agg")
    variables = {}
    for example in re.findall(r"```python\n(.*?)```", (ROOT / name).read_text("utf-8"), re.DOTALL):
        exec(example, variables)
    return variables


def test_the_readme_finds_the_answer_that_it_states():
    example = run_examples("README.md")
    assert_unbiased(example["runs"], 7.931525e-12, precision=0.15)
    assert example["run"]["status"].item() == "ok"
    assert example["run"]["estimate"].item() == pytest.approx(7.931525e-12, rel=0.04, abs=0)


def test_the_page_on_auto():
    with pytest.warns(RuntimeWarning, match="time step's error"):
        example = run_examples("docs/auto.md")
    assert example["run"]["status"].item() == "ok"
    assert example["checked"]["time_step_error"].item() == pytest.approx(-0.126, abs=0.045)


def test_the_page_on_learning():
    example = run_examples("docs/learning.md")
    for name, exact in (("steered", 1.266e-14), ("scored", 5.457e-12)):
        assert example[name]["estimate"].item() == pytest.approx(exact, rel=0.25, abs=0)


def test_the_page_on_models():
    example = run_examples("docs/models.md")
    assert example["paths"]["state"].shape == (5, 1001, 2)
    runs = rb.estimate(example["queue"], "splitting", n=2000, replicates=40, seed=1)
    assert_unbiased(runs, (7 / 3 - 1) / ((7 / 3) ** 30 - 1), precision=0.05)


def test_the_page_on_methods():
    example = run_examples("docs/methods.md")
    assert example["summary"]["status"] == "ok"
    assert example["runs"]["status"].item() == "ok"
    assert example["mean_hitting_time"] == pytest.approx(0.49, abs=0.04)


def test_the_page_on_intervals():
    example = run_examples("docs/intervals.md")
    assert example["summary"].advice == example["runs"]["status"].attrs.popitem()[1]


def test_the_page_on_particle_methods():
    example = run_examples("docs/particles.md")
    assert example["best"]["status"].item() == "ok"
    exact = rb.theory.probability(example["queues"])
    assert example["runs"]["ci_low"] < exact < example["runs"]["ci_high"]


def test_the_page_on_branching():
    example = run_examples("docs/branching.md")
    assert example["fraction"]["ci_low"] < 0.5**30 < example["fraction"]["ci_high"]
    assert example["life"]["mean_time"] == pytest.approx(6.44e9, rel=0.05)


def test_the_page_on_importance_sampling():
    example = run_examples("docs/importance-sampling.md")
    exact = {name: rb.theory.probability(example[name]) for name in ("queues", "queue", "walk")}
    models = {"learned": "queues", "swapped": "queue", "guided": "walk", "smoothed": "walk"}
    for name, model in models.items():
        assert example[name]["estimate"].item() == pytest.approx(exact[model], rel=0.15, abs=0)


def test_the_page_on_hybrid_systems():
    runs = run_examples("docs/hybrid.md")["runs"]
    assert runs["estimate"].item() == pytest.approx(5.550819e-8, rel=0.2, abs=0)
    assert runs["mode_share"].sel(mode=2) > 0.95


def test_the_page_on_simulators():
    assert run_examples("docs/simulator.md")["summary"]["status"] == "ok"


def test_the_pages_on_static_models(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = run_examples("docs/static.md")
    assert example["runs"]["ci_low"] < 1.125e-7 < example["runs"]["ci_high"]
    assert example["design"]["ci_low"] < 12.72 < example["design"]["ci_high"]
    example = run_examples("docs/costly.md")
    assert example["again"]["reused"] == example["runs"]["cost"] <= 200
    assert example["again"]["estimate"] == example["runs"]["estimate"] > 0
    assert run_examples("docs/minimize.md")["found"]["value"] < 1e-9


def test_the_page_on_theory():
    example = run_examples("docs/theory.md")
    probability = rb.theory.probability(example["bridge"])
    assert probability == pytest.approx(1.266e-14, rel=1e-3, abs=0)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links(page):
    for path, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [
                heading.lower().replace(" ", "-").replace("`", "") for heading in headings
            ]
