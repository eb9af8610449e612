"""`summarize`: one estimate and one interval from many replicates."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special

from rarebench.statuses import advice

if TYPE_CHECKING:  # it takes a third of a second to import, and the command line can do without
    import xarray as xr

ENOUGH_RUNS = 10
# Signs of an error that runs share, so that their agreement does not answer them.
SYSTEMATIC = (
    "uneven_weights",
    "missed_ways",
    "unsettled",
    "plateau",
    "unvisited_modes",
    "unchecked",
    "out_of_budget",
)


def summarize(runs: "xr.Dataset") -> "xr.Dataset":
    """The mean of the replicates, with a 95% interval. Extinct runs count as zeros.

    The attribute `advice` says what to do about the status, and is empty if that is "ok".
    """
    import xarray as xr

    if not isinstance(runs, xr.Dataset) or "log_estimate" not in runs:
        raise TypeError("summarize takes the Dataset that estimate returns")
    if runs["log_estimate"].ndim > 1 or runs["log_estimate"].size == 0:
        raise ValueError("summarize takes the replicates of one cell; pick it with isel(cell=...)")
    summary = summary_of(runs)
    return xr.Dataset(summary, attrs={"advice": advice(summary["status"])})


def summary_of(runs: Mapping[Any, Any]) -> dict[str, Any]:
    """From the array of each variable."""
    return _pooled(runs) | _time_step_error(runs)


def _time_step_error(runs: Mapping[Any, Any]) -> dict[str, float]:
    """The mean of what `half_step` found in the runs where it found anything."""
    names = [f"time_step_error{end}" for end in ("", "_low", "_high")]
    if names[0] not in runs:
        return {}
    with np.errstate(divide="ignore"):
        logs, lows, highs = (np.log1p(np.atleast_1d(runs[name])) for name in names)
    if not (known := np.isfinite(logs)).any():
        return dict.fromkeys(names, math.nan)
    mean, reach = logs[known].mean(), np.linalg.norm((highs - lows)[known] / 2) / known.sum()
    return dict(zip(names, np.expm1([mean, mean - reach, mean + reach]).tolist(), strict=True))


def _pooled(runs: Mapping[Any, Any]) -> dict[str, Any]:
    logs, lows, highs, statuses = (
        np.atleast_1d(runs[name])
        for name in ("log_estimate", "log_ci_low", "log_ci_high", "status")
    )
    count, top = len(logs), logs.max()
    if count == 1:
        return _scalars(logs[0], math.nan, lows[0], highs[0], str(statuses[0]))
    if math.isnan(top):  # a run that was stopped leaves the others a biased sample
        return _scalars(top, top, top, top, str(statuses[np.isnan(logs)][0]))
    if top == -math.inf:
        status = "out_of_calls" if (statuses == "out_of_calls").all() else "extinct"
        return _scalars(top, math.nan, top, highs.min(), status)

    scaled = np.exp(logs - top)
    log_mean, rstd = top + math.log(scaled.mean()), scaled.std(ddof=1) / scaled.mean()
    effective_runs = scaled.sum() ** 2 / np.square(scaled).sum()
    # On the log scale, since estimates are skewed to the right.
    reach = special.stdtrit(count - 1, 0.975) * rstd / math.sqrt(count)
    sound = statuses == "ok"
    if (count < ENOUGH_RUNS or rstd == 0) and sound.any():  # a few runs can agree by chance
        reach = max(reach, np.mean(highs[sound] - lows[sound]) / 2 / math.sqrt(count))
    # Runs that all miss the same tail look steady, so doubtful ones must be many and alike.
    needed = max(min(count / 2, 10 * ENOUGH_RUNS), 0 if sound.mean() > 0.5 else ENOUGH_RUNS)
    status = "ok" if sound.all() or effective_runs >= needed else "few_runs"
    status = next((sign for sign in SYSTEMATIC if np.mean(statuses == sign) > 0.5), status)
    # A probability's interval ends at 1, and a run whose interval goes higher is of a payoff.
    ceiling = math.inf if (highs > np.maximum(logs, 0)).any() else max(log_mean, 0)
    return _scalars(log_mean, rstd, log_mean - reach, min(log_mean + reach, ceiling), status)


def _scalars(log_mean: float, rstd: float, low: float, high: float, status: str) -> dict[str, Any]:
    return {
        "mean": math.exp(log_mean),
        "log_mean": log_mean,
        "rstd": rstd,
        "ci_low": math.exp(low),
        "ci_high": math.exp(high),
        "log_ci_low": low,
        "log_ci_high": high,
        "status": status,
    }
