"""`rarebench filter`."""

import json

import pytest
import xarray as xr

import rarebench as rb
from rarebench.cli import main

WALK = ["filter", "gaussian_walk", "y.csv", "--set", "threshold=8", "--n", "8000", "--seed", "1"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "y.csv").write_text("Gauge 4\n\nt;level\n2;0,5\n4;\n6;3,25\n", "utf-16")
    (tmp_path / "sensor.py").write_text(
        "print('loading')\n"
        "def level(x, t): return x[0]\n"
        "def fit(y, x, t): return -((y[0] - x[0]) ** 2) / 2\n"
    )
    return tmp_path


def test_json_and_netcdf_hold_what_python_gives(capsys):
    assert main([*WALK, "--sigma", "1", "--risk", "last", "--json", "--out", "y.nc"]) == 0
    tracker = rb.Filter(rb.models.gaussian_walk(8), sigma=1, n=8000, seed=1)
    expected = tracker.update([2, 4, 6], [0.5, None, 3.25], risk="last")
    xr.testing.assert_equal(xr.load_dataset("y.nc"), expected)
    rows = json.loads(capsys.readouterr().out)["rows"]
    assert [row["risk"] for row in rows] == [None, None, expected["risk"][-1]]
    assert rows[0]["state_mean"] == expected["state_mean"][0].values.tolist()


def test_the_table_has_a_row_for_each_measurement(capsys):
    assert main([*WALK, "--sigma", "1", "--observe", "0"]) == 0
    header, *rows, last = capsys.readouterr().out.splitlines()
    assert header.split()[:4] == ["time", "x[0]", "ess", "risk"]
    assert [(row.split()[0], row.split()[-1]) for row in rows] == [(t, "ok") for t in "246"]
    assert last == "n = 8000, seed 1; measured: level"


def test_functions_from_a_file(capsys):
    means = []
    for way in ("--observe sensor.py:level --sigma 1", "--log-likelihood sensor.py:fit"):
        assert main([*WALK, *way.split(), "--importance", "sensor.py:level", "--json"]) == 0
        means.append(json.loads(capsys.readouterr().out)["rows"][-1]["state_mean"])
    assert means[0] == pytest.approx(means[1], abs=0.1)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("t,y\n2,0\n\n1,0\n", "--sigma 1", "y.csv, line 4: the time 1 is out of order"),
        ("t,y\n2,0\n3,-999\n", "--sigma 1", "y.csv, line 3: the measurement -999.0 at time 3 is"),
        ("t;y\n1;950\n2;1.250\n", "--sigma 1", "y.csv, line 3: '1.250' could be"),
        ("t,y\n2,0\n", "", "give sigma"),
        ("t,y\n2,0\n", "--sigma 1 --column z", "no column is named 'z'"),
        ("t,y\n2,0\n", "--log-likelihood fit", "name a function within a file"),
        ("t,y\n2,0\n", "--sigma 1 --out y.csv", "would overwrite the measurements"),
        (None, "--sigma 1", "there is no file of measurements y.csv"),
    ],
)
def test_bad_input_exits_2(folder, capsys, content, options, message):
    (folder / "y.csv").unlink()
    if content:
        (folder / "y.csv").write_text(content)
    assert main([*WALK, *options.split()]) == 2
    out, err = capsys.readouterr()
    assert not out and message in err and len(err.splitlines()) == 1
