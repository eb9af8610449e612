"""Measurements, checked against the model's steps before any is used."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from rarebench.filtering.motion import Motion

SLACK = 1e-3  # of a step, for times that were rounded when they were written


class Row(NamedTuple):
    label: str  # where it came from, for messages
    clock: int
    y: np.ndarray


def checked_rows(
    motion: Motion,
    times: Any,
    values: Any,
    size: int | None,
    after: int,
    label: Callable[[int], str],
) -> list[Row]:
    """`size` is the numbers in a measurement, if known, and `after` the step of the last one."""
    times, values = _listed(times), _listed(values)
    if not isinstance(times, list | tuple):
        times, values = [times], [values]
    if not isinstance(values, list | tuple) or len(values) != len(times):
        count = len(values) if isinstance(values, list | tuple) else 1
        raise ValueError(f"values must have a row for each of the {len(times)} times, not {count}")
    if not times:
        raise ValueError("there are no measurements")

    rows = []
    for i, (time, value) in enumerate(zip(times, values, strict=True)):
        try:
            after, y = _clock(motion, time, after), _measurement(value, size)
        except (TypeError, ValueError, OverflowError) as error:
            kind = TypeError if isinstance(error, TypeError) else ValueError
            raise kind(f"{label(i)}: {error}") from None
        size = len(y) or size
        rows.append(Row(label(i), after, y))
    return rows


def _listed(values: Any) -> Any:
    """Arrays, tables and ranges as lists. A masked entry becomes None."""
    if hasattr(values, "__array__") and not isinstance(values, np.ndarray):
        values = np.asarray(values)
    if isinstance(values, np.ndarray) and values.dtype.kind in "mM":
        values = values.astype(str)  # or a date would pass for a count of nanoseconds
    if isinstance(values, np.ndarray | np.generic):
        return values.tolist()
    is_series = isinstance(values, Sequence) and not isinstance(values, str | bytes | list | tuple)
    return list(values) if is_series else values


def _number(what: str, value: Any) -> float:
    value = _listed(value)
    if value is None or type(value).__name__ == "NAType":
        return math.nan
    if isinstance(value, str | bytes) or not hasattr(value, "__float__"):
        raise TypeError(f"{what} must be a number, not {value!r}")
    return float(value)


def _clock(motion: Motion, given: Any, after: int) -> int:
    time, tick = _number("the time", given), motion.process.tick
    if not 0 <= time < math.inf:
        raise ValueError(f"the time must be 0, which is the model's start, or later, not {time}")
    if time / tick > motion.last + SLACK:
        end = "the horizon" if motion.process.steps else "max_steps, at"
        raise ValueError(f"the time {time:.10g} is beyond {end} {motion.last * tick:.10g}")
    clock = round(time / tick)
    if abs(time / tick - clock) > SLACK + 1e-7 * clock:
        before = math.floor(time / tick) * tick
        raise ValueError(
            f"the time {time:.10g} falls between the model's steps at {before:.10g} and "
            f"{before + tick:.10g}: round it to one, or give the model shorter steps"
        )
    if clock < after:
        raise ValueError(
            f"the time {time:.10g} is out of order: it comes after a measurement at "
            f"{after * tick:.10g}"
        )
    if clock == after:
        raise ValueError(
            f"the time {time:.10g} already has a measurement: put all that is measured at one time "
            "in one row"
        )
    return clock


def _measurement(value: Any, size: int | None) -> np.ndarray:
    """Empty if nothing was measured."""
    value = _listed(value)
    is_row = isinstance(value, list | tuple)
    y = np.array([_number("a measurement", entry) for entry in (value if is_row else [value])])
    if np.isnan(y).all() and not is_row:
        return np.zeros(0)
    if size is not None and len(y) != size:
        raise ValueError(f"a measurement must have {size} number{'s' * (size > 1)}, not {value}")
    if np.isinf(y).any():
        raise ValueError(f"a measurement must be finite, or NaN if it is missing, not {value}")
    return np.zeros(0) if np.isnan(y).all() else y
