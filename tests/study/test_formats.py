"""Results that the first release stored, in format1/, keep opening whole."""

import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from pipeline_support import ROOT, SCHEMA, advance

import rarebench as rb
from rarebench.study.presentation import present
from rarebench.study.storage import open_result
from rarebench.study.summary import summarize_study
from rarebench.study.validation import checked_study

SAMPLE = Path(__file__).with_name("format1")


@pytest.fixture
def study():
    return checked_study(SAMPLE / "study.yaml", SCHEMA)


@pytest.mark.parametrize("path", sorted(SAMPLE.rglob("*.nc")), ids=lambda path: path.name)
def test_each_file_opens_as_it_does_in_plain_xarray(path):
    with open_result(path) as dataset:
        assert dataset.attrs["format_version"] == 1
        xr.testing.assert_identical(dataset.load(), xr.load_dataset(path))


def test_the_stored_runs_give_the_stored_summary(study):
    runs, stored = (xr.load_dataset(SAMPLE / name) for name in ("runs.nc", "summary.nc"))
    xr.testing.assert_allclose(summarize_study(study, runs)[list(stored)], stored, rtol=1e-6)
    means = [rb.summarize(runs.isel(cell=i))["mean"] for i in range(2)]
    np.testing.assert_allclose(means, pd.read_csv(SAMPLE / "summary.csv")["mean"])


def test_the_stored_results_make_a_report(study, tmp_path):
    runs, summary = (xr.load_dataset(SAMPLE / name) for name in ("runs.nc", "summary.nc"))
    present(study, summary, runs, tmp_path / "figures", tmp_path / "tables")
    assert "brownian_bridge" in (tmp_path / "report.html").read_text("utf-8")


def test_new_results_have_all_that_the_stored_ones_have(tmp_path):
    shutil.copytree(SAMPLE, tmp_path / "results" / "sample")
    folder, proposal = advance(Path(shutil.copy(SAMPLE / "study.yaml", tmp_path)))
    assert len(proposal.notices) == 1  # nothing is taken for damage
    for name in ("runs.nc", "summary.nc"):
        old, new = (xr.load_dataset(place / name) for place in (SAMPLE, folder.path))
        assert old.attrs.keys() <= new.attrs.keys() and set(old.coords) <= set(new.coords)
        for key, variable in old.variables.items():
            assert (new[key].dims, new[key].dtype.kind) == (variable.dims, variable.dtype.kind), key
    old, new = (list(pd.read_csv(place / "summary.csv")) for place in (SAMPLE, folder.path))
    assert new[: len(old)] == old


def test_the_manuals_example_opens_them(tmp_path, monkeypatch):
    shutil.copytree(SAMPLE, tmp_path / "results" / "alpha-scan")
    monkeypatch.chdir(tmp_path)
    page = (ROOT / "docs" / "results.md").read_text("utf-8")
    (example,) = re.findall(r"```python\n(.*?)```", page, re.DOTALL)
    exec(example.replace("== 4", "== 1.5"), variables := {})
    assert variables["chosen"].sizes == {"cell": 1, "replicate": 12}
