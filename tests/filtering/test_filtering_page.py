"""The examples of docs/filtering.md."""

import kalman
import pytest
from test_docs import run_examples


def test_the_page_on_filtering(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = run_examples("docs/filtering.md")
    exact = kalman.ornstein_uhlenbeck(4.4, 0.3, dt=0.1).risks([0.3, 0.8, 1.2], [0.2, 1.1, 1.9])
    assert example["now"]["risk"] == pytest.approx(exact[-1], rel=0.25)
    assert example["gauge"].history["status"].values.tolist() == ["ok"] * 4
    failed = example["failure"]["mode_probability"].sel(mode=1)
    assert failed[1] < 1e-6 and failed[-1] > 0.5
    assert example["failure"]["status"][-1] == "ok"
