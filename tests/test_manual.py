"""The tutorial and the page on writing a method work as written, and the API page is true."""

import inspect
import os
import re
import shlex
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pytest
from support import assert_unbiased

import rarebench as rb
from rarebench import authoring

DOCS = Path(__file__).parents[1] / "docs"
PUBLIC = ("authoring", "models", "plot", "theory", "workflow")


@pytest.fixture
def follow(tmp_path, monkeypatch):
    """Does what a page says, in order. A block that opens with `# name` is also that file."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)

    def follow(page):
        variables, printed = {}, []
        text = (DOCS / page).read_text("utf-8")
        for language, block in re.findall(r"```(\w+)\n(.*?)```", text, re.DOTALL):
            if file := re.match(r"# (\w+\.\w+)(, continued)?\n", block):
                with Path(file[1]).open("a" if file[2] else "w", encoding="utf-8") as stream:
                    stream.write(block)
            if language == "python":
                exec(block, variables)
            elif language == "sh":
                printed += [shell(line) for line in block.splitlines()]
        return variables, "".join(printed)

    return follow


def shell(line):
    """Installing is left to the tests of the package."""
    program, *words = shlex.split(line)
    if program == "cd":
        os.chdir(*words)
    if program != "rarebench":
        return ""
    command = [sys.executable, "-m", "rarebench", *words]
    done = subprocess.run(command, capture_output=True, text=True, timeout=900)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


def test_the_tutorial(follow):
    example, printed = follow("tutorial.md")
    exact = rb.theory.probability(rb.models.ornstein_uhlenbeck(4))
    assert f"{exact:.3e}" == "8.319e-08"
    assert_unbiased(example["runs"], exact, precision=0.1)
    assert example["summary"]["status"] == example["answer"]["status"] == "ok"
    assert example["answer"]["mean"].item() == pytest.approx(exact, rel=0.04, abs=0)
    assert f"{example['summary']['mean']:.4e}".replace("e-0", "e-") in printed
    assert len(example["table"]) == 4
    assert Path("results/reservoir/report.html").is_file()
    assert "150 runs of 5 cells" in printed


def test_the_page_on_writing_a_method(follow):
    example, printed = follow("writing-a-method.md")
    assert_unbiased(example["runs"], rb.theory.probability(example["queue"]), precision=0.05)
    assert "verdict: passed" in printed

    plan = shell("rarebench run ladders.yaml --dry-run")
    assert "3 cells" in plan and "up to a horizon" in plan


def listed():
    """Each name in the first column of the API page's tables, and its arguments if it has any."""
    column = re.findall(r"^\| (.*?) \|", (DOCS / "api.md").read_text("utf-8"), re.MULTILINE)
    return dict(re.findall(r"`([\w.]+)(\(.*?\))?`", " ".join(column)))


def public():
    names = {f"rb.{name}": getattr(rb, name) for name in rb.__all__ if name not in PUBLIC}
    for home in PUBLIC:
        module = import_module(f"rarebench.{home}")
        names |= {f"{home}.{name}": getattr(module, name) for name in module.__all__}
    for owner in (rb.Filter, authoring.Run, authoring.Particles, authoring.Report):
        kind = owner.__name__
        members = dict.fromkeys(inspect.get_annotations(owner)) | dict(vars(owner))
        names |= {f"{kind}.{name}": member for name, member in members.items() if name[0] != "_"}
    return names


def test_the_api_page_lists_the_public_names_and_no_others():
    assert listed().keys() == public().keys()


def test_the_api_page_has_the_true_signatures():
    names = public()
    for name, arguments in listed().items():
        if not arguments:
            assert not callable(names[name]) or name.startswith("authoring."), name
            continue
        true = [p for p in inspect.signature(names[name]).parameters.values() if p.name != "self"]
        written = eval(f"lambda {arguments[1:-1]}: None", {"inf": float("inf")})
        bare = [parameter.replace(annotation=parameter.empty) for parameter in true]
        assert inspect.signature(written) == inspect.Signature(bare), name
