"""Each fault is an error that names its cause."""

import itertools
import math
import random
from fractions import Fraction

import numpy as np
import pytest
from scipy import stats
from support import chain, diffusion

import rarebench as rb

RNG, TICKS, SEEN, LAW = np.random.default_rng(0), itertools.count(), [], stats.norm()


def counts_its_calls(x, t):
    global CALLS
    CALLS = 1
    return (0,)


def remembers(x, t):
    SEEN.append(t)
    return (0,)


def loops_and_draws(x, t):
    y = x[0]
    while y > 1:
        y /= 2
    return (y + np.random.default_rng().normal(),)


def geometric_sum(x, t, z, u):
    total = 0.0
    for k in range(t + 1):
        total += 2**-k  # 0 to Numba
    return (x[0] + total * z[0],)


def halved(x, t):
    value = abs(x[0])
    while value > 100:
        value /= 2
    return 0 if math.sqrt(9 + x[0]) > 100 else value


def insists(x, t):
    if x[0] > 1:
        raise RuntimeError(f"the tank overflows at {x[0]:.0f}")
    return (0,)


@pytest.mark.parametrize(
    ("make", "changes", "message"),
    [
        (diffusion, {"start": 0.0}, r"one entry per coordinate"),
        (diffusion, {"start": ()}, r"start is empty"),
        (diffusion, {"start": (math.nan,)}, r"start\[0\] must be finite"),
        (diffusion, {"start": ("0",)}, r"start\[0\] must be a number"),
        (diffusion, {"start": [[0], [math.inf]]}, r"row 1"),
        (diffusion, {"start": [[0], [1, 2]]}, r"\(n, d\) array"),
        (diffusion, {"threshold": math.nan}, r"threshold must be finite"),
        (diffusion, {"dt": 0}, r"dt must be positive"),
        (diffusion, {"dt": 3}, r"holds no step"),
        (diffusion, {"horizon": None}, r"a horizon, a stop or both"),
        (diffusion, {"horizon": math.inf}, r"a horizon, a stop or both"),
        (diffusion, {"monitor": "continous"}, r"did you mean 'continuous'"),
        (diffusion, {"drift": 1.0}, r"drift must be a function of \(x, t\)"),
        (diffusion, {"score": lambda x: x[0]}, r"score must take the arguments \(x, t\)"),
        (chain, {"horizon": 2.5}, r"horizon must be a whole number"),
        (chain, {"monitor": "continuous"}, r"monitor for a chain"),
        (chain, {"horizon": None, "stop": max, "monitor": "final"}, r"give a horizon"),
        (rb.models.brownian_bridge, {"barrier": 2, "monitor": "discrete"}, r'scheme="euler"'),
    ],
)
def test_bad_fields(make, changes, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make(**changes)


@pytest.mark.parametrize("method", ["crude", "splitting"])
@pytest.mark.parametrize(
    ("make", "changes", "message"),
    [
        (
            diffusion,
            {"drift": lambda x, t: (0, 0)},
            r"drift must return a tuple of length 1.*length 2",
        ),
        (diffusion, {"drift": lambda x, t: -x[0]}, r"needs its comma"),
        (diffusion, {"drift": lambda x, t: (0,) if x[0] < 2 else (0, 1)}, r"length 2"),
        (diffusion, {"drift": lambda x, t: (0,) if x[0] < 2 else None}, r"returns None"),
        (diffusion, {"diffusion": lambda x, t: ((1, 0), (0, 1))}, r"diffusion must .* \(2, 2\)"),
        (diffusion, {"score": lambda x, t: x}, r"score must return one number"),
        (diffusion, {"score": lambda x, t: x[1]}, r"score.* raises IndexError"),
        (diffusion, {"drift": lambda x, t: (undefined,)}, r"drift.* raises NameError"),  # noqa: F821
        (chain, {"normals": 0}, r"step.* raises IndexError"),
        (
            diffusion,
            {"drift": lambda x, t: (LAW.pdf(x[0]),)},
            r"(?s)cannot compile drift.*Write it",
        ),
        (diffusion, {"score": lambda x, t: float(Fraction(x[0]))}, r"cannot compile score"),
        (diffusion, {"drift": lambda x, t: (RNG.normal(),)}, r"drift draws random numbers"),
        (diffusion, {"stop": lambda x, t: random.random() < 1e-6}, r"stop draws random numbers"),
        (diffusion, {"drift": loops_and_draws}, r"drift draws random numbers"),
        (diffusion, {"drift": lambda x, t: (LAW.rvs(),)}, r"arguments alone"),
        (diffusion, {"drift": lambda x, t: (next(TICKS),)}, r"different results"),
        (chain, {"step": geometric_sum}, r"step.* in Python, but .* once compiled"),
        (diffusion, {"drift": lambda x, t: ((x[0] > 0) is True,)}, r"drift.* once compiled"),
        (diffusion, {"stop": lambda x, t: math.log(x[0]) < -50}, r"stop.* raises ValueError"),
        (
            diffusion,
            {"score": halved, "start": (-9,), "threshold": 99},
            r"score.* raises ValueError",
        ),
        (diffusion, {"start": (stats.gamma,)}, r"start\[0\] must be a frozen law"),
        (diffusion, {"drift": counts_its_calls}, r"changes the variable 'CALLS'"),
        (diffusion, {"drift": remembers}, r"changes a list"),
        (diffusion, {"drift": insists}, r"RuntimeError: the tank overflows at 1"),
        (
            diffusion,
            {"diffusion": lambda x, t: (math.sqrt(1 + x[0]),)},
            r"diffusion\(\(-1\..*domain",
        ),
        (diffusion, {"drift": lambda x, t: (1 / x[0],)}, r"drift\(\(0.0,\), 0.0\) raises Zero"),
        (diffusion, {"drift": lambda x, t: (-math.exp(-5 * x[0]),)}, r"NaN or infinite"),
        (diffusion, {"drift": lambda x, t: (-1 - x[0] ** 2,), "horizon": 9}, r"blown up"),
        (diffusion, {"score": lambda x, t: math.nan}, r"score\(\(0.0,\), 0.0\) is nan"),
        (diffusion, {"score": lambda x, t: np.log(x[0] + 1)}, r"score.* is nan"),
        (diffusion, {"score": lambda x, t: math.inf if x[0] > 1 else 0}, r"score.* is inf"),
        (diffusion, {"stop": lambda x, t: np.sqrt(x[0] + 1) * 0}, r"stop.* is nan"),
        (chain, {"step": lambda x, t, z, u: (np.log(z[0] + 1),)}, r"step.* is \(np.float64\(nan"),
        (
            chain,
            {"step": lambda x, t, z, u: (0, math.inf), "start": (0, 0)},
            r"step.* is \(0, inf\)",
        ),
        (
            chain,
            {"step": lambda x, t, z, u: x, "horizon": None, "stop": lambda x, t: x[0] < 0},
            r"never ends.*horizon",
        ),
    ],
)
@pytest.mark.filterwarnings("ignore:the score moves only by jumps")
def test_bad_functions(make, changes, message, method):
    with pytest.raises((ValueError, TypeError), match=message):
        rb.estimate(make(**changes), method, seed=1)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"method": "spliting"}, r"did you mean 'splitting'"),
        ({"method": "splitting", "alpha": 0.1}, r"unknown option of splitting 'alpha'"),
        ({"method": "crude", "levels": [3]}, r"unknown option of crude 'levels'"),
        ({"n": 0}, r"n must be a whole number"),
        ({"n": 10.5}, r"n must be a whole number"),
        ({"n": "100"}, r"n must be a number"),
        ({"n": 10**13}, r"GB of memory.*lower n"),
        ({"n": 10**13, "method": "crude"}, r"GB of memory.*lower n"),
        ({"replicates": 10**13}, r"GB of memory.*lower replicates"),
        ({"seed": -1}, r"seed must be"),
        ({"threads": 0}, r"threads must be"),
        ({"rtol": 2}, r"rtol must lie strictly between 0 and 1, as 0.02 for 2%"),
        ({"max_seconds": 0}, r"max_seconds must be positive"),
        ({"max_cost": 0.5}, r"max_cost must be a whole number"),
        ({"half_step": "yes"}, r"half_step must be True or False"),
        ({"levels": [2, 1, 3]}, r"increasing, but 1.0 follows 2.0"),
        ({"levels": [1, 1, 3]}, r"increasing"),
        ({"levels": [1, 4, 3]}, r"increasing"),
        ({"levels": [1, 2]}, r"end at the threshold 3"),
        ({"levels": [math.nan, 3]}, r"levels\[0\] must be finite"),
        ({"levels": []}, r"a list of numbers"),
        ({"levels": 5}, r"a list of numbers"),
        ({"levels": "equal"}, r'have a theory.*Use "adaptive"'),
        ({"resampling": "stratified"}, r"unknown resampling"),
        ({"levels": [[1], [2, 3]]}, r"levels\[0\] must be a number"),
        ({"pilot": 1e13}, r"GB of memory.*lower pilot"),
        ({"method": "auto", "levels": [3]}, r"it is for splitting, i2s"),
        ({"success": 1}, r"between 0 and 1"),
        ({"alpha": -1}, r"alpha must be 0 or more"),
        ({"importance": 3}, r"importance must be a function"),
        ({"importance": lambda x, t: np.sqrt(x[0])}, r"importance.* is nan"),
        ({"potential": lambda k, x, t: 0}, r"potential\(1, .* positive and finite"),
        ({"potential": lambda k, x, t: 1, "alpha": 0.2}, r"one or the other"),
    ],
)
def test_bad_settings(settings, message):
    with pytest.raises((ValueError, TypeError), match=message):
        rb.estimate(diffusion(), **{"method": "i2s", "seed": 1} | settings)


@pytest.mark.parametrize(
    "model",
    [
        diffusion(score=lambda x, t: math.tanh(x[0]), threshold=2),
        diffusion(score=lambda x, t: 0),
        diffusion(threshold=1e6),
        chain(step=lambda x, t, z, u: (x[0] + np.sign(z[0]),), threshold=11),
        diffusion(
            drift=lambda x, t: (-x[0],),
            start=(1,),
            score=lambda x, t: -1 / (9 + x[0]),
            horizon=None,
            stop=lambda x, t: x[0] <= 0,
        ),
    ],
)
def test_a_threshold_out_of_reach(model):
    with pytest.raises(ValueError, match=r"out of reach.*Check the threshold"):
        rb.estimate(model, "splitting", n=1000, replicates=1000, seed=1)


def test_auto_finds_no_way_to_a_threshold_out_of_reach():
    with pytest.raises(ValueError, match=r"out of reach.*Check the threshold"):
        rb.estimate(diffusion(score=lambda x, t: math.tanh(x[0])), rtol=0.1, seed=1)


def test_a_score_without_slope_warns_that_it_misses_crossings():
    with pytest.warns(RuntimeWarning, match='acts as "discrete"'):
        rb.estimate(diffusion(score=lambda x, t: math.floor(x[0])), seed=1)


def test_other_misuse():
    with pytest.raises(TypeError, match="call that function"):
        rb.estimate(rb.models.brownian_bridge)
    with pytest.raises(ValueError, match='scheme="euler"'):
        rb.estimate(rb.models.brownian_bridge(2), "i2s", importance=lambda x, t: x[0])
    with pytest.raises(ValueError, match="GB of memory"):
        rb.simulate(diffusion(), 10**11)
    with pytest.raises(TypeError, match="that estimate returns"):
        rb.summarize([0.1, 0.2])
