"""The bookkeeping of `make bench`. It needs no peer, and times nothing."""

import sys
from importlib import import_module
from pathlib import Path

import pandas as pd
import pytest


@pytest.fixture
def bench(monkeypatch, tmp_path):
    monkeypatch.syspath_prepend(Path(__file__).parents[1] / "benchmarks")
    monkeypatch.setattr("peer.ENVIRONMENTS", tmp_path / "none")
    return import_module("bench")


def test_a_missing_peer_leaves_the_other_rows_and_their_verdicts(bench, monkeypatch, tmp_path):
    row = import_module("measuring").Row
    rows = [
        row("faster", "ms", 1.0, "peer", 6.0, at_least=5, error=0.1),
        row("too slow", "ms", 2.0, "peer", 6.0, at_least=5),
        row("too dear", "ns", 3.0, "a normal", 1.0, at_most=2),
        row("soon", "s", 0.1, at_most=0.3),
    ]

    def measure(part, quick, _):
        return rows if part == "startup" else bench.rows_of(part, quick)

    monkeypatch.setattr(bench, "measure", measure)
    parts = ["against_particles", "against_openturns", "startup"]
    monkeypatch.setattr(sys, "argv", ["bench", *parts, "--out", str(tmp_path)])
    assert bench.main() == 0
    text, table = (tmp_path / "bench.md").read_text("utf-8"), pd.read_csv(tmp_path / "bench.csv")
    assert "particles is not installed" in text and "openturns is not installed" in text
    assert "| 6.00 ± 0.60 × as fast | ≥ 5: met |" in text
    assert table["figure"].tolist() == [6, 3, 3, 0.1]
    assert table["met"].tolist() == [True, False, False, True]
    assert (tmp_path / "bench.png").stat().st_size


def test_a_side_with_a_wrong_answer_is_refused(bench):
    accuracy, runs = import_module("peer").accuracy, pd.DataFrame({"estimate": [0.9, 1.1] * 50})
    assert "a mean of 1.000 ± 0.010" in accuracy(runs, exact=1.0)
    with pytest.raises(ArithmeticError, match="wrong"):
        accuracy(runs, exact=1.2)
