"""A second run computes exactly what the first did not, and gives what one run would."""

import os
import py_compile
import shutil
import sys

import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from pipeline_support import STEP, advance, ordered, pieces, plan, runs_in, succeed

from rarebench.study import fingerprints, imports, steps
from rarebench.study.batches import gaps
from rarebench.study.document import StudyError

STUDY = """\
name: scan
seeds: 4
n: 50
models:
  - name: brownian_bridge
    barrier: 1
  - name: own.py:walk
methods:
  - name: crude
  - name: i2s
    alpha: [0.05]
"""
OWN = """\
import rarebench as rb
from sizes import SIGMA
walk = rb.Chain(
    step=lambda x, t, z, u: (x[0] + SIGMA * z[0],), normals=1, start=(0.0,), horizon=3,
    score=lambda x, t: x[0], threshold=2,
)
"""


@pytest.fixture
def study(tmp_path, monkeypatch):
    """The file of a study that has been run."""
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(sys, "path", sys.path[:])
    (tmp_path / "own.py").write_text(OWN)
    (tmp_path / "sizes.py").write_text("SIGMA = 1\n")
    (tmp_path / "study.yaml").write_text(STUDY)
    advance(tmp_path / "study.yaml")
    return tmp_path / "study.yaml"


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))
    sys.modules.pop("sizes", None)  # as in a new process


def assert_as_from_scratch(study):
    results = study.parent / "results" / "scan"
    runs = runs_in(results)
    shutil.rmtree(results)
    advance(study, job_seconds=0.2)
    xr.testing.assert_identical(runs, runs_in(results))


def test_more_seeds_and_another_alpha_compute_only_the_new_runs(study):
    models = ("brownian_bridge", "own.py:walk")
    edit(study, "seeds: 4", "seeds: 6")
    methods = (("crude", 0), ("i2s", 0.05))
    new = [(model, *method, i) for model in models for method in methods for i in (4, 5)]
    assert ordered(advance(study)[1]) == new
    edit(study, "[0.05]", "[0.2, 0.05]")
    proposal = advance(study)[1]
    assert ordered(proposal) == [(model, "i2s", 0.2, i) for model in models for i in range(6)]
    assert "24 stored. To simulate: 12 runs of 2 cells, in 1 job. Estim" in proposal.notices[-1]
    assert_as_from_scratch(study)


def test_a_narrower_study_computes_nothing_and_loses_nothing(study):
    study.write_text(STUDY.replace("seeds: 4", "seeds: 3").split("  - name: i2s")[0])
    folder, proposal = advance(study)
    narrow = runs_in(folder.path)
    assert not proposal.schedule.orders and narrow.sizes == {"cell": 2, "replicate": 3}
    study.write_text(STUDY)
    assert not advance(study)[1].schedule.orders
    assert_as_from_scratch(study)


def test_dates_and_places_do_not_matter(study, tmp_path_factory):
    before = plan(study)[0].record("summarize")["markers"]
    moved = shutil.copytree(study.parent, tmp_path_factory.mktemp("moved") / "study")
    for file in moved.rglob("*"):
        os.utime(file)
    proposal = plan(moved / "study.yaml")[1]
    assert not proposal.schedule.orders and proposal.schedule.markers["summarize"] == before


@pytest.mark.parametrize("change", [("own.py", "=2", "=2.5"), ("sizes.py", "1", "1.5")])
def test_an_edited_model_recomputes_its_own_cells(study, change):
    edit(study.parent / change[0], *change[1:])
    runs = ordered(advance(study)[1])
    assert len(runs) == 8 and {run[0] for run in runs} == {"own.py:walk"}
    assert_as_from_scratch(study)


def test_an_edited_method_recomputes_its_own_cells(study):
    name = "mine.py:plain"
    (study.parent / "mine.py").write_text("def plain(run, n): return run.advance(run.start(n))\n")
    edit(study, "  - name: brownian_bridge\n    barrier: 1\n", "")
    edit(study, "name: crude", f"name: [crude, '{name}']")
    for _ in range(2):
        folder, proposal = advance(study)
        assert ordered(proposal) == [("own.py:walk", name, 0, i) for i in range(4)]
        assert (runs_in(folder.path).estimate > 0).all()
        edit(study.parent / "mine.py", "def ", "EDITED = 1\ndef ")


def test_an_edit_that_keeps_the_date_and_the_size_reaches_the_runs(study):
    sizes, before = study.parent / "sizes.py", runs_in(plan(study)[0].path).estimate
    py_compile.compile(sizes)
    dates = sizes.stat()
    edit(sizes, "1", "9")
    os.utime(sizes, ns=(dates.st_atime_ns, dates.st_mtime_ns))
    folder, proposal = plan(study)
    succeed(study.parent, *STEP, "simulate", folder.path, *proposal.schedule.orders, "1", "1")
    after = runs_in(advance(study)[0].path).estimate
    assert (after[2].mean() > 2 * before[2].mean()) and (after[:2] == before[:2]).all()


def test_runs_of_code_that_is_gone_are_removed(study):
    edit(study, "  - name: brownian_bridge\n    barrier: 1\n", "")
    counts = []
    for old, new in [("=2", "=2.1"), ("=2.1", "=2.2")]:
        edit(study.parent / "own.py", old, new)
        counts.append(len(list(advance(study)[0].batches.iterdir())))
    assert counts[0] == counts[1]


def test_a_module_in_another_folder_is_watched(study):
    library = study.parent / "lib" / "far_sizes.py"
    library.parent.mkdir()
    library.write_text("SIGMA = 1\n")
    line = f"import sys; sys.path.insert(0, {str(library.parent)!r})\nfrom far_sizes"
    edit(study.parent / "own.py", "from sizes", line)
    advance(study)
    library.write_text("SIGMA = 2\n")
    assert {run[0] for run in ordered(plan(study)[1])} == {"own.py:walk"}


def test_a_library_recomputes_what_depends_on_it(study, monkeypatch):
    def upgrade(module, library):
        old = module.version
        monkeypatch.setattr(module, "version", lambda name: old(name) + "+1" * (name == library))
        return advance(study)[1]

    edit(study.parent / "own.py", "from sizes", "import tabulate\nfrom sizes")
    before = advance(study)[1].schedule.markers["summarize"]
    proposal = upgrade(fingerprints, "matplotlib")
    assert not proposal.schedule.orders and proposal.schedule.markers["summarize"] != before
    assert {run[0] for run in ordered(upgrade(imports, "tabulate"))} == {"own.py:walk"}
    assert len(ordered(upgrade(fingerprints, "numpy"))) == 16


def test_forcing_recomputes_every_run_and_keeps_no_old_one(study):
    old = set(plan(study)[0].batches.iterdir())
    folder, proposal = advance(study, afresh=True)
    assert len(ordered(proposal)) == 16 and not old & set(folder.batches.iterdir())


def test_a_queued_job_minds_an_edited_model_but_not_an_edited_study(study):
    edit(study, "seeds: 4", "seeds: 5")
    folder, proposal = plan(study)
    (job,) = proposal.schedule.orders
    edit(study, "[0.05]", "[0.1]")
    steps.simulate(folder, job, "1", "1")
    assert not (folder.path / "summary.csv").exists()  # it would pass for the new study's
    with pytest.raises(StudyError, match="changed during the run"):
        steps.summarize(folder)
    edit(study.parent / "sizes.py", "1", "3")
    with pytest.raises(StudyError, match="changed during the run"):
        steps.simulate(folder, job, "1", "1")


def test_stored_runs_set_the_size_of_later_jobs(study):
    edit(study, "seeds: 4", "seeds: 5")
    folder, proposal = plan(study)
    measured = xr.load_dataset(folder.path / "runs.nc").seconds.mean("replicate").values
    assert [seconds for _, _, seconds in pieces(proposal)] == pytest.approx(measured)


ranges = st.builds(range, st.integers(0, 30), st.integers(0, 30))


@settings(max_examples=200, derandomize=True, database=None)
@given(ranges, st.lists(ranges.filter(len)))
def test_the_gaps_are_what_is_wanted_and_not_held(wanted, held):
    found = list(gaps(wanted, held))
    assert all(found)
    assert [i for gap in found for i in gap] == sorted(set(wanted).difference(*held))
