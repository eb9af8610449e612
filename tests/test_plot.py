"""What the figures of `rb.plot` draw, read back from their axes."""

import re
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import rarebench as rb
from rarebench.plot import samples

SPRING = rb.Diffusion(
    drift=lambda x, t: (x[1], -x[0] - x[1]),
    diffusion=lambda x, t: (0.0, 1.0),
    start=(0.0, 0.0),
    dt=0.1,
    horizon=4,
    monitor="discrete",
    score=lambda x, t: x[0],
    threshold=1.2,
)


@pytest.fixture
def paths():
    score = np.array([[0, 2.5, np.nan, np.nan], [0, 0.5, 1.5, 2.2], [0, -1.5, 2.1, np.nan]])
    variables = {
        "score": (("path", "time"), score),
        "state": (("path", "time", "coordinate"), np.stack([score, -score], axis=-1)),
        "weight": ("path", [0.9, 0.1, 0]),
        "hitting_time": ("path", [1.0, 3.0, 2.0]),
    }
    return xr.Dataset(variables, {"time": [0.0, 1, 2, 3]}, {"threshold": 2.0})


@pytest.fixture(scope="module")
def runs():
    options = {"levels": [0.4, 0.8, 1.2], "entrances": True, "alpha": 1}
    return rb.estimate(SPRING, "i2s", n=1000, replicates=2, seed=1, threads=1, **options)


def line(axes, label):
    return next((line for line in axes.lines if line.get_label() == label), None)


def test_paths_and_their_hitting_times_count_by_weight(paths):
    left, right = rb.plot.trajectories(paths).axes
    heavy, light, threshold = left.lines
    np.testing.assert_array_equal(heavy.get_ydata(), paths.score[0])
    assert heavy.get_alpha() >= light.get_alpha()
    assert list(threshold.get_ydata()) == [2, 2]
    density, edges, _ = right.patches[0].get_data()
    assert list(edges[:4]) == [0.5, 1.5, 2.5, 3.5]
    assert list(density[:3]) == pytest.approx([0.9, 0, 0.1])


def test_the_threshold_is_drawn_only_on_the_scale_of_the_score(paths):
    assert line(rb.plot.trajectories(paths, 0).axes[0], "threshold")
    other = rb.plot.trajectories(paths, 1).axes[0]
    assert not line(other, "threshold")
    assert line(other, "event").get_xydata().tolist() == [[1, -2.5], [3, -2.2]]
    plane = rb.plot.trajectories(paths, (1, 0)).axes[0]
    assert (plane.get_xlabel(), plane.get_ylabel()) == ("x[1]", "x[0]")
    assert line(plane, "event").get_xydata().tolist() == [[-2.5, 2.5], [-2.2, 2.2]]


def test_plain_paths_have_the_law_of_those_that_hit():
    plain = rb.simulate(SPRING, 400, seed=1)
    figure = rb.plot.trajectories(plain)
    assert figure.get_suptitle() == f"{plain.hit.sum().item()} of 400 paths hit the event"
    times = plain.time.values[(plain.score[plain.hit] >= 1.2).argmax("time")]
    density, edges, _ = figure.axes[1].patches[0].get_data()
    np.testing.assert_allclose(density, np.histogram(times, edges, density=True)[0])
    assert len(rb.plot.trajectories(plain.isel(path=~plain.hit.values)).axes) == 1
    assert len(rb.plot.trajectories(plain.isel(path=0)).axes) == 1


def test_entrances_count_by_weight(runs):
    times, states = rb.plot.entrances(runs).axes
    assert [label.get_text() for label in times.get_yticklabels()] == ["0.4", "0.8", "1.2"]
    last = runs.isel(replicate=0, stage=-1).dropna("particle")
    heights, edges, base = times.patches[-1].get_data()
    mass, _ = np.histogram(last.entrance_time, edges, weights=last.entrance_weight)
    np.testing.assert_allclose(heights - base, 0.9 * mass / mass.max(), atol=1e-12)
    points = states.collections[0].get_offsets()[-250:]
    mean = last.entrance_weight @ last.entrance_state
    assert (abs(points.mean(axis=0) - mean.values) < 4 * points.std(axis=0) / 250**0.5).all()
    assert rb.plot.entrances(runs, 1).axes[1].get_xlabel() == "entrance time"


def test_results_without_states(paths, runs):
    paths, runs = paths.drop_vars("state"), runs.drop_vars("entrance_state")
    assert rb.plot.trajectories(paths).axes[0].get_ylabel() == "score"
    assert len(rb.plot.entrances(runs).axes) == 1
    for draw, result in ((rb.plot.trajectories, paths), (rb.plot.entrances, runs)):
        with pytest.raises(ValueError, match="no state to show"):
            draw(result, 0)


def test_a_figure_shows_in_a_notebook_and_saves(paths, tmp_path):
    figure = rb.plot.trajectories(paths)
    assert figure._repr_png_().startswith(b"\x89PNG")
    figure.savefig(tmp_path / "paths.pdf")
    assert b"/Type3" not in (tmp_path / "paths.pdf").read_bytes()


def test_the_wrong_input_is_named(paths, runs):
    with pytest.raises(TypeError, match=r"rb\.trajectories or rb\.simulate"):
        rb.plot.trajectories(runs)
    with pytest.raises(TypeError, match=r"rb\.estimate"):
        rb.plot.entrances(paths)
    with pytest.raises(ValueError, match="entrances=True"):
        rb.plot.entrances(runs.drop_dims("particle"))
    with pytest.raises(ValueError, match="no particle"):
        rb.plot.entrances(runs.assign(entrance_weight=runs.entrance_weight * np.nan))
    with pytest.raises(ValueError, match="no path"):
        rb.plot.trajectories(paths.isel(path=[]))
    for coordinate in (2, -1, (0, 2), (0, 1, 0), "x", 0.5):
        with pytest.raises((TypeError, ValueError), match="coordinate must"):
            rb.plot.trajectories(paths, coordinate)


def test_the_page_on_figures(tmp_path, monkeypatch):
    page = (Path(__file__).parents[1] / "docs" / "plots.md").read_text("utf-8")
    monkeypatch.chdir(tmp_path)
    exec("".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)), {})
    assert {path.name for path in tmp_path.iterdir()} == {"paths.pdf", "entrances.png"}


@settings(max_examples=100, derandomize=True, deadline=None, database=None)
@given(st.lists(st.integers(0, 500), min_size=1), st.sampled_from([1, 2, 0.01, np.pi]))
def test_the_bins_hold_every_value(steps, tick):
    values = tick * np.array(steps)
    edges = samples.bin_edges(values, values.min(), values.max(), 20)
    assert np.histogram(values, edges)[0].sum() == len(values)
    assert len(edges) <= 45


@pytest.fixture
def flights():
    """Three aircraft. The last two conflict in the first path, which ends early."""
    first = [[0, 50, 0, 0, 0, 9], [1, 50, 1, 2, 1, 6], [np.nan] * 6]
    second = [[0, 50, 0, 0, 0, 9], [1, 50, 1, 0, 1, 9], [2, 50, 2, 0, 2, 8]]
    variables = {
        "state": (("path", "time", "coordinate"), [first, second]),
        "mode": (("path", "time"), [[0, 1, np.nan], [0, 0, 0]]),
        "hit": ("path", [True, False]),
    }
    return xr.Dataset(variables, {"time": [0.0, 1, 2]}, {"threshold": -5.0})


def test_the_plan_view_shows_the_pair_that_conflicts(flights):
    figure = rb.plot.plan_view(flights)
    ground, cockpit = figure.axes
    conflicts = [
        [line.get_xydata().tolist() for line in axes.lines if line.get_marker() == "."]
        for axes in figure.axes
    ]
    assert conflicts == [[[[1, 2], [1, 6]]], [[[0, 4]]]]
    assert [text.get_position() for text in ground.texts] == [(0, 50), (0, 0), (0, 9)]
    assert cockpit.patches[0].radius == 5
    assert rb.plot.plan_view(flights.isel(path=1), 3).axes[1].patches[0].radius == 3
    assert "mode above 0" in [text.get_text() for text in figure.legends[0].texts]


def test_the_plan_view_refuses_what_is_not_aircraft(flights, paths):
    with pytest.raises(TypeError, match="takes the Dataset"):
        rb.plot.plan_view(flights["state"])
    with pytest.raises(ValueError, match="two or more aircraft"):
        rb.plot.plan_view(paths)
    with pytest.raises(ValueError, match="give the separation"):
        rb.plot.plan_view(flights.assign_attrs(threshold=0))
    with pytest.raises(ValueError, match="separation must be positive"):
        rb.plot.plan_view(flights, -1)
