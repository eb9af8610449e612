"""Properties of the grid and of its cut into batches, and what changes a cell's key."""

import shutil
from collections import Counter
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rarebench.study import fingerprints
from rarebench.study.batches import cut
from rarebench.study.columns import grid_coordinates
from rarebench.study.fingerprints import analysis_key, cell_keys, local_sources
from rarebench.study.grid import Study

quick = settings(max_examples=40, derandomize=True, deadline=None, database=None)


def lists_of(*values):
    return st.lists(st.sampled_from(values), min_size=1, max_size=4)


grids = st.fixed_dictionaries(
    {
        "barriers": lists_of(1, 1.0, 1.5, 2, 2.0),
        "alphas": lists_of(0, 0.0, 0.05, 0.1),
        "sizes": lists_of(100, 1e2, 5000, 1e6),
        "seeds": st.integers(1, 300),
    }
)


def study_of(barriers, alphas, sizes, seeds):
    content = {
        "name": "grid",
        "seeds": seeds,
        "n": sizes,
        "models": [{"name": "brownian_bridge", "barrier": barriers}],
        "methods": [{"name": "crude"}, {"name": "i2s", "alpha": alphas}],
    }
    return Study(content, Path("grid.yaml"))


@quick
@given(grids)
def test_every_combination_is_one_cell_with_its_own_key(grid):
    study = study_of(**grid)
    expected = len({*grid["barriers"]}) * (1 + len({*grid["alphas"]})) * len({*grid["sizes"]})
    assert len(study.cells) == len(set(cell_keys(study).values())) == expected


@quick
@given(grids)
def test_keys_ignore_order_spelling_and_the_number_of_seeds(grid):
    axes = {name: list(map(float, grid[name][::-1])) for name in ("barriers", "alphas", "sizes")}
    other = study_of(**axes, seeds=grid["seeds"] + 1)
    assert set(cell_keys(other).values()) == set(cell_keys(study_of(**grid)).values())


@quick
@given(grids, st.floats(0.5, 1000))
def test_every_run_is_in_exactly_one_batch(grid, job_seconds):
    study = study_of(**grid)
    pieces = [piece for batch in cut(study, job_seconds).values() for piece in batch]
    runs = Counter((piece.cell, i) for piece in pieces for i in piece.replicates)
    assert runs == Counter((cell, i) for cell in study.cells for i in range(study.seeds))
    assert all(piece.replicates for piece in pieces)


def test_small_cells_share_a_batch_and_large_ones_are_split():
    assert len(cut(study_of([1, 2], [0, 0.1], [100], 50), 20)) == 1
    assert len(cut(study_of([1], [0.1], [10**6], 250), 20)) > 10


@pytest.mark.parametrize(
    "edit", [("seed: 3", "seed: 4"), ("[50, 80]", "[51, 81]"), ("[1, 1.5]", "[2, 2.5]")]
)
def test_other_settings_give_other_keys(load, edit):
    assert not set(cell_keys(load()).values()) & set(cell_keys(load(edit)).values())


@pytest.mark.parametrize(
    ("file", "changes_runs"),
    [
        ("estimation.py", True),
        ("models/catalogue.py", True),
        ("study/simulation.py", True),
        ("study/statistics.py", False),
        ("study/paper/figures.py", False),
        ("plot/style.py", False),
    ],
)
def test_an_edit_of_the_library_is_noticed(load, tmp_path, monkeypatch, file, changes_runs):
    study = load()
    keys, analysis = cell_keys(study), analysis_key(study)
    ignore = shutil.ignore_patterns("__pycache__")
    copy = shutil.copytree(fingerprints.PACKAGE, tmp_path / "copy", ignore=ignore)
    monkeypatch.setattr(fingerprints, "PACKAGE", copy)
    assert (cell_keys(study), analysis_key(study)) == (keys, analysis)

    (copy / file).write_bytes((copy / file).read_bytes() + b"# edited\n")
    assert (cell_keys(study) != keys) == changes_runs
    assert changes_runs or analysis_key(study) != analysis


def test_a_model_depends_on_the_local_modules_that_it_imports(tmp_path):
    files = {
        "model.py": "import math, rates\ndef f():\n    from plant.parts import pump",
        "rates.py": "import model",
        "plant/parts/__init__.py": "",
        "plant/parts/pump.py": "from .. import units\nfrom .valve import AREA",
        "plant/parts/valve.py": "AREA = 1",
        "plant/units.py": "",
    }
    for name, text in (files | {"unused.py": ""}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert local_sources(tmp_path / "model.py") == {tmp_path.resolve() / name for name in files}


def test_a_parameter_gives_way_to_another_column_of_its_name(tmp_path):
    (tmp_path / "m.py").write_text(
        "import rarebench as rb\ndef f(**given):\n    return rb.models.brownian_bridge(1)"
    )
    parameters = {"n": 1, "alpha": 2, "mean": 3, "model_n": 4, "level": 5, "rates": [[1, 2.0]]}
    content = {
        "name": "clash",
        "seeds": 1,
        "n": 10,
        "models": [{"name": "m.py:f", **parameters}],
        "methods": [{"name": "i2s"}],
    }
    study = Study(content, tmp_path / "clash.yaml")
    assert grid_coordinates(study).level == 5
    grid = grid_coordinates(study, taken=["level"])
    assert (grid.n, grid.alpha) == (10, 0.05)
    assert {name: grid[name].item() for name in grid.settings.split()[:6]} == {
        "model_model_n": 1,
        "model_alpha": 2,
        "model_mean": 3,
        "model_n": 4,
        "model_level": 5,
        "rates": "[1, 2]",
    }
