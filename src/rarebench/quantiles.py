"""`quantile`: the height that a static model's score exceeds with a given probability."""

import math
import warnings
from typing import Any

import numpy as np
import xarray as xr

from rarebench import checks
from rarebench.blackbox.calls import BlackBox, Calls
from rarebench.blackbox.runs import run_all
from rarebench.engine.run import Run
from rarebench.estimation import DEFAULT_N
from rarebench.methods.outcome import Interval, Outcome
from rarebench.methods.static.climbing import Climb
from rarebench.methods.static.population import EVERYWHERE, Population
from rarebench.methods.static.records import Tail, measure
from rarebench.methods.static.scouting import checked
from rarebench.methods.static.subset import searched_blindly
from rarebench.models.kinds import check_model
from rarebench.models.static import Static


def quantile(
    model: Static,
    probability: float,
    *,
    n: int = DEFAULT_N,
    replicates: int = 1,
    seed: int | None = None,
    threads: int | None = None,
    success: float | str = 0.1,
    moves: int | None = None,
    max_calls: int | None = None,
    store: Any = None,
    trust_store: bool = False,
) -> xr.Dataset:
    """The highest y with P(score >= y) at least `probability`, by subset simulation.

    The model's threshold plays no part. The other arguments are those of `estimate` and `subset`.
    """
    check_model(model)
    if not isinstance(model, Static):
        raise TypeError(f"quantile takes a Static model, not a {type(model).__name__}")
    target = math.log(checks.fraction("probability", probability))
    climb, box = Climb(success, moves), BlackBox(model, max_calls, store, trust_store)

    def estimator(run: Run, n: int) -> Outcome:
        calls = Calls(box, run, n * (1 - target / 2.5))
        (value, low, high), interval, tail = _climb_to(target, climb, calls, n, run.rng)
        found = {"quantile": value, "ci_low": low, "ci_high": high}
        records = {name: ((), np.array(number)) for name, number in found.items()}
        return Outcome(target, interval, records | tail.records() | calls.records())

    runs = run_all(box, estimator, n, replicates, seed, threads)
    if runs["quantile"].isnull().any():
        warnings.warn(
            f"a run stopped short of the probability {probability}, so its quantile is NaN and "
            "ci_low is as far as it got. Raise n, or max_calls",
            RuntimeWarning,
            stacklevel=2,
        )
    return runs.assign_attrs(probability=probability)


def _climb_to(
    target: float, climb: Climb, calls: Calls, n: int, rng: np.random.Generator
) -> tuple[list[float], Interval, Tail]:
    """The quantile and its bounds, which are the quantiles at the ends of the interval of ln P."""
    tail, scores, log_tails, is_blind = Tail(), [], [], False
    for population, _, passed in climb.stages(calls, n, rng, lambda p: p.log_mass - target):
        is_blind |= searched_blindly(population)
        count, ranked = int(np.count_nonzero(passed)), np.sort(population.scores)
        ranks = np.arange(len(ranked), 0, -1)
        logs = population.log_mass + np.log(ranks / len(ranked))
        if arrived := _rank(population, target) >= max(count, 1):
            break
        tail.extend(population, count)
        # Those that pass are ranked again, among the next population.
        scores.append(ranked[: len(ranked) - count])
        log_tails.append(logs[: len(ranked) - count])
    else:
        scores.pop(), log_tails.pop()
    tail.finish(population, math.inf)
    heights, logs = np.concatenate([*scores, ranked]), np.concatenate([*log_tails, logs])

    def height(log_probability: float) -> float:
        return heights[max(int(np.searchsorted(-logs, 1e-12 - log_probability, "right")) - 1, 0)]

    top = np.zeros(len(population), bool)
    top[np.argsort(population.scores)[-max(1, round(_rank(population, target))) :]] = True
    log_estimate, interval = measure(population, top)
    if not arrived and top.sum() < 10:
        status = "out_of_calls" if calls.ran_out else "extinct"
        return [math.nan, height(population.log_mass), math.inf], Interval(0, 0, status), tail
    below, above = log_estimate - interval.log_low, interval.log_high - log_estimate
    high = height(target - below) if target - below >= logs[-1] else math.inf
    # So near 1, all the first points may well lie above the quantile.
    low = -math.inf if population.founders * target > math.log(0.025) else height(target + above)
    interval = interval._replace(status="plateau") if is_blind else interval
    if population.level is not EVERYWHERE:
        beyond = math.nextafter(height(target), math.inf)  # a tie at it may be of any size
        interval = checked(interval, beyond, calls, rng)
    return (
        [height(target), low, math.inf if interval.status == "missed_ways" else high],
        interval,
        tail,
    )


def _rank(population: Population, log_probability: float) -> float:
    """How many of the population lie in a set of that probability."""
    return len(population) * math.exp(min(0, log_probability - population.log_mass)) * (1 + 1e-12)
