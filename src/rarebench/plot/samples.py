"""Weighted samples of states and times, made ready to draw."""

import math
from collections.abc import Sequence

import numpy as np

from rarebench import checks

Coordinate = int | Sequence[int] | None


def coordinates(coordinate: Coordinate, dimension: int) -> tuple[int, ...]:
    """None, one or two indices into the state."""
    if coordinate is None:
        return ()
    if dimension == 0:
        raise ValueError("there is no state to show, as a Simulator's is not kept: omit coordinate")
    given = list(coordinate) if isinstance(coordinate, list | tuple | np.ndarray) else [coordinate]
    if len(given) not in (1, 2):
        raise ValueError(f"coordinate must be an index or a pair of them, not {coordinate!r}")
    indices = tuple(checks.whole("coordinate", index, least=0) for index in given)
    if max(indices) >= dimension:
        raise ValueError(
            f"coordinate must be below {dimension}, the size of the state, but is {coordinate!r}"
        )
    return indices


def thinned(weights: np.ndarray, size: int) -> np.ndarray:
    """`size` indices, each as often as its weight deserves: a systematic resample."""
    return np.searchsorted(np.cumsum(weights) / weights.sum(), (np.arange(size) + 0.5) / size)


def effective_size(weights: np.ndarray) -> float:
    return weights.sum() ** 2 / np.square(weights).sum()


def is_whole(values: np.ndarray) -> bool:
    return bool((np.nan_to_num(values) % 1 == 0).all())


def jittered(values: np.ndarray) -> np.ndarray:
    """Shifts each row of whole numbers a little, so that equal ones do not hide each other."""
    if not is_whole(values):
        return values
    shape = (len(values),) + (1,) * (values.ndim - 1)
    # Seeded by the values, so that two coordinates get unlike shifts.
    rng = np.random.default_rng(int(np.nansum(abs(values))))
    return values + rng.uniform(-0.25, 0.25, shape)


def bin_edges(values: np.ndarray, low: float, high: float, count: int) -> np.ndarray:
    """About `count` bins. On a lattice each holds as many points, or the law would look jagged."""
    distinct = np.unique(values)
    width, step = (high - low) / count, _spacing(distinct)
    if width and not step:
        return np.linspace(low, high, count + 1)
    step = step or 0.01 * abs(low)  # one value, which is not whole
    width = step * max(1, round(width / step))
    low = distinct[0] + step * (round((low - distinct[0]) / step) - 0.5)
    return low + width * np.arange(math.floor((high - low) / width) + 2)


def _spacing(distinct: np.ndarray) -> float:
    """That of the lattice on which the values lie, or 0."""
    gaps = np.diff(distinct)
    if len(gaps) >= 4 and is_whole(np.round(gaps / gaps.min(), 6)):
        return gaps.min()
    return float(is_whole(distinct))


def quantile(values: np.ndarray, weights: np.ndarray, probability: float) -> float:
    return float(np.quantile(values, probability, weights=weights, method="inverted_cdf"))
