"""The wheel, `rarebench init`, and the lists of dependencies."""

import ast
import os
import re
import site
import sys
import tomllib
from importlib.metadata import packages_distributions

import pandas as pd
import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name
from pipeline_support import ROOT, succeed
from ruamel.yaml import YAML

from rarebench.cli import main

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
IN_CONDA = {"matplotlib-base": "matplotlib"}


def requirements(lines):
    found = map(Requirement, lines)
    return {canonicalize_name(IN_CONDA.get(r.name, r.name)): r.specifier for r in found}


def test_the_conda_file_has_the_packages_dependencies():
    *listed, last = YAML(typ="safe").load(ROOT / "envs" / "environment.yaml")["dependencies"]
    listed += last["pip"]
    python = f"python{PROJECT['requires-python']}"
    assert requirements(listed) == requirements([python, "pip", *PROJECT["dependencies"]])


def test_the_constraints_pin_every_dependency_within_its_bounds():
    lines = (ROOT / "envs" / "constraints.txt").read_text().splitlines()
    pins = dict(line.split("==") for line in lines if not line.startswith("#"))
    wanted = requirements([*PROJECT["dependencies"], *PROJECT["optional-dependencies"]["dev"]])
    assert [name for name, bounds in wanted.items() if pins[name] not in bounds] == []


def test_every_imported_library_is_a_dependency():
    imported = set()
    for source in (ROOT / "src").rglob("*.py"):
        for node in ast.walk(ast.parse(source.read_bytes())):
            if isinstance(node, ast.Import):
                imported |= {alias.name.partition(".")[0] for alias in node.names}
            elif isinstance(node, ast.ImportFrom) and not node.level:
                imported.add(node.module.partition(".")[0])
    owners, declared = packages_distributions(), {*requirements(PROJECT["dependencies"])}
    for module in imported - sys.stdlib_module_names - {"rarebench"}:
        assert declared & set(map(canonicalize_name, owners[module])), module


def test_the_wheel_runs_a_study_away_from_the_checkout(tmp_path):
    """The dependencies are borrowed from this environment. benchmarks/install.py fetches them."""
    home, variables = tmp_path / "env", {k: v for k, v in os.environ.items() if k != "PYTHONPATH"}

    def run(*words, folder=tmp_path):
        return succeed(folder, *words, env=variables)

    run(sys.executable, "-m", "build", "--wheel", "--outdir", tmp_path, ROOT)
    run(sys.executable, "-m", "venv", "--without-pip", home)
    python, rarebench = home / "bin" / "python", home / "bin" / "rarebench"
    (wheel,) = tmp_path.glob("*.whl")
    run(sys.executable, "-m", "pip", "--python", python, "install", "--no-deps", wheel)
    (packages,) = home.glob("lib/*/site-packages")
    (packages / "borrowed.pth").write_text("\n".join(site.getsitepackages()))

    folder = tmp_path / "mon étude"
    variables["NUMBA_CACHE_DIR"] = str(tmp_path / "cache")  # as on a new machine
    run(rarebench, "init", folder)
    output = run(rarebench, "run", "study.yaml", "--cores", "2", folder=folder)
    assert str(packages) in output and str(ROOT / "Snakefile") not in output
    assert "<table" in (folder / "results" / "reservoir" / "report.html").read_text("utf-8")
    assert (pd.read_csv(folder / "results" / "reservoir" / "summary.csv").status == "ok").all()
    # Another installation of the same code finds the same runs.
    again = succeed(folder, sys.executable, "-m", "rarebench", "run", "study.yaml", "--dry-run")
    assert "all stored" in again
    shipped = run(rarebench, "run", "optimisation", "--dry-run", "--profile", "local")
    assert re.search(r"optimisation: 48 cells .* jobs?\. Estimated time: \d+", shipped)


@pytest.mark.parametrize("name", ["study.yaml", "model.py"])
def test_init_overwrites_nothing(tmp_path, capsys, name):
    (tmp_path / name).write_text("mine")
    assert main(["init", str(tmp_path)]) == 2
    assert f"will not overwrite {tmp_path / name}" in capsys.readouterr().err
    assert [file.read_text() for file in tmp_path.iterdir()] == ["mine"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["smok"], "did you mean 'smoke'"),
        (["smoke", "--profile=slrum"], "unknown profile 'slrum'; did you mean 'slurm'"),
    ],
)
def test_run_names_what_it_does_not_know(tmp_path, monkeypatch, capsys, words, message):
    monkeypatch.chdir(tmp_path)
    assert main(["run", *words]) == 2
    assert message in capsys.readouterr().err
