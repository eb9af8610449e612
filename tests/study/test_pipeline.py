"""The real workflow, run by Snakemake in a folder of its own."""

import re
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from pipeline_support import RAREBENCH, ROOT, command, succeed, write_mixed

import rarebench as rb

SNAKEMAKE = [sys.executable, "-m", "snakemake", "--cores", "2"]
IN_CHECKOUT = [*SNAKEMAKE, "--snakefile", ROOT / "Snakefile", "--config"]
# The tests of the reduced grid share one run of it, so they go to one worker.
on_smoke = pytest.mark.xdist_group("smoke")

MODEL = """\
import rarebench as rb
from constants import SIGMA

def walk(n, note):
    return rb.Chain(
        step=lambda x, t, z, u: (x[0] + SIGMA * z[0],), normals=1, start=(0.0,), horizon=3,
        score=lambda x, t: x[0], threshold=n,
    )
"""
STUDY = r"""
name: Étude 1
seeds: 5
n: 200
models:
  - name: my model.py:walk
    n: 2
    note: ['=1+1', '$\broken{$ | `touch x`']
methods:
  - name: crude
"""


@pytest.fixture(scope="module")
def smoke(tmp_path_factory):
    folder = tmp_path_factory.mktemp("smoke")
    succeed(folder, *IN_CHECKOUT, f"study={ROOT / 'config' / 'smoke.yaml'}")
    return folder / "results" / "smoke"


@on_smoke
def test_the_runs_open_with_their_grid_and_provenance(smoke):
    runs = xr.load_dataset(smoke / "runs.nc")
    assert runs.estimate.sizes == {"cell": 24, "replicate": 40}
    assert {"model", "method", "n", "barrier", "alpha", "levels"} <= set(runs.cell.coords)
    for path in smoke.rglob("*.nc"):
        attrs = xr.load_dataset(path).attrs
        assert (attrs["version"], attrs["format_version"], attrs["seed"]) == (rb.__version__, 1, 1)
        assert attrs["cpu"]


@on_smoke
def test_the_summary_agrees_with_the_runs_and_the_theory(smoke):
    table = pd.read_csv(smoke / "summary.csv")
    estimates = xr.load_dataset(smoke / "runs.nc").estimate.values
    spread = estimates.std(axis=1, ddof=1)
    np.testing.assert_allclose(table["mean"], estimates.mean(axis=1))
    np.testing.assert_allclose(table["mean"], xr.load_dataset(smoke / "summary.nc")["mean"])
    np.testing.assert_allclose(table.rstd, spread / table["mean"])
    np.testing.assert_allclose(table.variance_empirical, table.n * (spread / table.exact) ** 2)
    assert (abs(table["mean"] - table.exact) < 4 * spread / np.sqrt(40)).all()

    row = table.query("scheme == 'exact' and barrier == 2 and alpha == 0.05").iloc[0]
    assert row.exact == pytest.approx(np.exp(-8))
    assert row.variance_theory == pytest.approx(24.760, rel=1e-3)
    assert table.query("scheme == 'euler'").variance_theory.notna().all()


@on_smoke
def test_every_figure_and_table_is_written(smoke):
    figures = ["figure1", "figure2", "variance", "qq", "estimates", "rstd", "ranking_by_cost"]
    figures += [f"rstd_by_{axis}" for axis in ("n", "barrier", "alpha")]
    for name in figures:
        assert (smoke / "figures" / f"{name}.png").read_bytes().startswith(b"\x89PNG")
        assert (smoke / "figures" / f"{name}.pdf").read_bytes().startswith(b"%PDF")
    for name in ["overview", "ranking", "table1", "table1_match", "table2", "variance"]:
        lines = (smoke / "tables" / f"{name}.md").read_text(encoding="utf-8").splitlines()
        assert len(lines) - 4 == len(pd.read_csv(smoke / "tables" / f"{name}.csv")) > 0


@on_smoke
def test_the_tables_of_the_paper(smoke):
    table2 = pd.read_csv(smoke / "tables" / "table2.csv").query("barrier == 2")
    assert set(table2.query("method == 'splitting'").paper_mean) == {2.93e-4}
    assert set(table2.query("alpha == 0.05").paper_rstd) == {0.092}
    assert table2.query("alpha == 0.15").paper_mean.isna().all()

    cell = "scheme == 'exact' and barrier == 2 and levels == 'equal'"
    match = pd.read_csv(smoke / "tables" / "table1_match.csv").query(f"{cell} and alpha == 0.05")
    cells = pd.read_csv(smoke / "summary.csv").query(cell).eval("v = n * rstd**2")
    ratio = cells.query("method == 'splitting'").v.sum() / cells.query("alpha == 0.05").v.sum()
    assert match.match.item() == pytest.approx(200 * ratio)
    assert match.match_theory.item() == pytest.approx(200 * 28.817 / 24.760, rel=1e-3)


@on_smoke
def test_a_second_run_does_nothing(smoke):
    assert "Nothing to be done" in succeed(smoke.parents[1], *RAREBENCH, "run", "smoke")


@on_smoke
def test_a_dry_run_tells_what_forcing_or_damage_would_redo(smoke):
    def jobs(*options):
        output = succeed(smoke.parents[1], *RAREBENCH, "run", "smoke", "--dry-run", *options)
        return set(re.findall(r"^rule (\w+):", output, re.MULTILINE)), output

    assert "To simulate: 960 runs of 24 cells" in jobs("--forceall")[1]
    report = smoke / "report.html"
    whole = report.read_bytes()
    report.write_bytes(whole[:-1])
    rules, output = jobs()
    report.write_bytes(whole)
    assert rules == {"due", "present", "conclude", "all"} and "report.html is damaged" in output


def test_odd_names_stay_text(tmp_path):
    folder = tmp_path / "it's $HOME; a: {folder}"
    folder.mkdir()
    (folder / "my model.py").write_text(MODEL)
    (folder / "constants.py").write_text("SIGMA = 1\n")
    study = folder / "[my] study.yaml"
    study.write_text(STUDY, encoding="utf-16")
    results = folder / "results" / "Étude 1"

    succeed(tmp_path, *RAREBENCH, "run", study, "--directory", folder, "--config", "job_seconds=5")
    table = pd.read_csv(results / "summary.csv")
    assert list(table.note) == ["'=1+1", r"$\broken{$ | `touch x`"]
    assert (list(table.n), list(table.model_n)) == ([200, 200], [2, 2])
    assert table.exact.isna().all() and not list(tmp_path.rglob("x"))
    np.testing.assert_allclose(table.variance_empirical, 200 * table.rstd**2)

    (folder / "constants.py").write_text("SIGMA = float('nan')\n")
    code, output = command(folder, *RAREBENCH, "run", study)
    assert code == 2 and "must not be NaN" in output
    assert (results / "summary.csv").exists()  # found before any job, so nothing is lost


def test_the_manuals_snakefile_imports_the_workflow(tmp_path):
    page = (ROOT / "docs" / "studies.md").read_text("utf-8")
    (snakefile,) = re.findall(r"```snakemake\n(.*?)```", page, re.DOTALL)
    (write_mixed(tmp_path) / "Snakefile").write_text(snakefile.replace("reservoir", "Étude 1"))
    succeed(tmp_path, *SNAKEMAKE, "means.txt")
    assert len((tmp_path / "means.txt").read_text().splitlines()) == 1 + 5
    assert "Nothing to be done" in succeed(tmp_path, *SNAKEMAKE, "means.txt")

    (tmp_path / "Snakefile").write_text(
        snakefile.replace("    config:", '    prefix: "a"\n    config:')
    )
    assert "a/results/Étude 1/report.html" in succeed(tmp_path, *SNAKEMAKE, "--dry-run")


@pytest.mark.parametrize(
    "words", [[*RAREBENCH, "run", "study.yaml"], [*IN_CHECKOUT, "study=study.yaml"]]
)
def test_a_faulty_study_starts_no_job(tmp_path, words):
    (tmp_path / "study.yaml").write_text(STUDY.replace("seeds", "sedes"), encoding="utf-8")
    code, output = command(tmp_path, *words)
    assert code == 2
    assert "error: study.yaml, line 3: sedes: unknown key; did you mean 'seeds'?" in output
    assert "Traceback" not in output
    assert not (tmp_path / "results").exists()
