"""The loop that feeds particles through a kernel's lanes. It is the same for every model."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numba.cpython.unsafe.numbers import leading_zeros
from numba.extending import register_jitable

from rarebench.engine.compiler.blocks import (
    EVERY_LANE,
    call_kernel,
    first_lanes,
    first_of,
    load_block,
    new_block,
    store_block,
    words_of,
)
from rarebench.engine.compiler.kernel import Kernel
from rarebench.engine.compiler.native import native
from rarebench.engine.compiler.pointers import cells_of, further
from rarebench.engine.compiler.writer import LANES
from rarebench.engine.generator import STATE_ROWS, fill, seed
from rarebench.engine.particles import CLOCK, FATE, FAULTY, PEAK, RUNNING, STATE
from rarebench.engine.process import LEVEL, UNTIL

# A block has the columns of a particle, then its limits, the number of steps that the kernel is to
# take, the generator, and the draws of those steps.
LIMITS, STEPS, GENERATOR, DRAWS = 0, 3, 4, 4 + STATE_ROWS
# A plan has a kernel's address, the state's dimension, the most steps in a call, the draws in a
# step, and their kinds.
ADDRESS, DIMENSION, MOST_STEPS, STRIDE, KINDS = range(5)
ROOM = 32  # for rows of draws. With more, a block would not stay in the fastest cache
FAULT = -1
NO_LANE, ONE = np.uint64(0), np.uint64(1)


def plan_of(kernel: Kernel, dimension: int, kinds: Sequence[int], repeats: bool) -> np.ndarray:
    """`kinds` are those of a step's draws, and `repeats` says if the kernel can take several."""
    most = max(1, ROOM // max(1, len(kinds))) if repeats else 1
    return np.array([kernel.address, dimension, most, len(kinds), *list(kinds) * most], np.int64)


def advance_lanes(
    plan: np.ndarray,
    table: np.ndarray,
    keys: np.ndarray,
    limits: np.ndarray,
    parameters: np.ndarray,
    cancelled: np.ndarray,
) -> int:
    """Steps each particle until its kernel says it is done, and returns the number of steps.

    The first fault ends the work. Then the result is FAULT, and the particle is left at the fault,
    or a step before if its state has no value there.
    """
    failed = np.empty((1, table.shape[1]))
    if (cost := feed_lanes(plan, table, keys, limits, parameters, cancelled, failed)) >= 0:
        return cost
    one, fate = slice(~cost, ~cost + 1), failed[0, FATE]
    if math.isfinite(sum(failed[0, STATE : STATE + plan[DIMENSION]].tolist())):
        table[one] = failed
    else:
        before = np.array([[math.inf, -math.inf, failed[0, CLOCK] - 1]])
        feed_lanes(plan, table[one], keys[one], before, parameters, cancelled, failed)
    table[one, FATE] = fate
    return FAULT


@register_jitable(_nrt=False, forceinline=True)
def set_row(lanes: np.ndarray, row: int, value: float) -> None:
    for lane in range(LANES):
        cells_of(lanes)[row * LANES + lane] = value


@register_jitable(_nrt=False, forceinline=True)
def take_steps(
    plan: np.ndarray, lanes: np.ndarray, width: int, parameters: np.ndarray, live: Any, steps: int
) -> np.uint64:
    """Returns the lanes that are still live. The block's STEPS must agree with `steps`."""
    busy, entries = LANES - np.int64(leading_zeros(live)), cells_of(plan)
    fill(words_of(lanes, width + GENERATOR), further(entries, KINDS), steps * entries[STRIDE], busy)
    return call_kernel(entries[ADDRESS], lanes.ctypes.data, parameters.ctypes.data, live)


@register_jitable(_nrt=False, forceinline=True)
def _copy(source: Any, start: int, step: int, target: Any, to: int, leap: int, width: int) -> None:
    """In two parts, since every particle has the first, which then compiles to no loop at all."""
    for i in range(STATE + 1):
        target[to + i * leap] = source[start + i * step]
    for i in range(STATE + 1, width):
        target[to + i * leap] = source[start + i * step]


@register_jitable(_nrt=False, forceinline=True)
def to_lane(table: np.ndarray, i: int, lanes: np.ndarray, lane: int, width: int) -> None:
    _copy(cells_of(table), i * table.shape[1], 1, cells_of(lanes), lane, LANES, width)


@register_jitable(_nrt=False, forceinline=True)
def from_lane(lanes: np.ndarray, lane: int, table: np.ndarray, i: int, width: int) -> None:
    _copy(cells_of(lanes), lane, LANES, cells_of(table), i * table.shape[1], 1, width)


@native(
    "int64(int64[::1], float64[:, ::1], uint64[::1], float64[:, ::1], float64[::1], boolean[::1], "
    "float64[:, ::1])"
)
def feed_lanes(
    plan: np.ndarray,
    table: np.ndarray,
    keys: np.ndarray,
    limits: np.ndarray,
    parameters: np.ndarray,
    cancelled: np.ndarray,
    failed: np.ndarray,
) -> int:
    """A finished particle's lane goes to the next one, so that short paths do not wait for long
    ones. Returns the cost; or ~i if particle i has a fault, whose place then goes to `failed`."""
    (n, width), own = table.shape, len(limits) > 1
    lanes = new_block(width + DRAWS + len(plan) - KINDS + 1)
    cells, rows, bounds = cells_of(lanes), cells_of(table), cells_of(limits)
    words, owners = words_of(lanes, width + GENERATOR), words_of(lanes, len(lanes) - 1)
    for row in range(3):
        set_row(lanes, width + LIMITS + row, bounds[row])
    level, until, by_blocks = bounds[LEVEL], bounds[UNTIL], not own
    busy, vacant, waiting = LANES, EVERY_LANE, 0
    cost, steps, taken, longest = 0.0, 0, 0, 1.0

    while not cancelled[0]:
        refilled = vacant
        # While every particle finishes in one call, whole blocks go in and out.
        by_blocks &= (vacant == EVERY_LANE) & (waiting + LANES <= n)
        if by_blocks:
            load_block(table, waiting, lanes)
            clock, due = cells[CLOCK * LANES], 0
            for lane in range(LANES):
                fate, peak = cells[FATE * LANES + lane], cells[PEAK * LANES + lane]
                due += (fate == RUNNING) & (peak < level) & (cells[CLOCK * LANES + lane] < until)
                words[lane], owners[lane] = cells_of(keys)[waiting + lane], waiting + lane
            by_blocks = due == LANES
            if by_blocks:
                longest = max(longest, until - clock)
                vacant, waiting = NO_LANE, waiting + LANES
        while vacant and waiting < n:
            if own:
                level, until = bounds[3 * waiting + LEVEL], bounds[3 * waiting + UNTIL]
            at = waiting * width
            left = until - rows[at + CLOCK]
            if (rows[at + FATE] == RUNNING) & (rows[at + PEAK] < level) & (left > 0):
                lane, vacant = first_of(vacant)
                to_lane(table, waiting, lanes, lane, width)
                words[lane], owners[lane] = cells_of(keys)[waiting], waiting
                longest = left if left > longest else longest
                for row in range(3 * own):
                    cells[(width + LIMITS + row) * LANES + lane] = bounds[3 * waiting + row]
            waiting += 1
        seed(words, refilled ^ vacant)
        while vacant:  # close the gaps, so that ever fewer vectors are computed
            lane, busy = int(63 - np.int64(leading_zeros(vacant))), busy - 1
            vacant ^= ONE << np.uint64(lane)
            for row in range(width + DRAWS):
                words_of(lanes, row)[lane] = words_of(lanes, row)[busy]
            owners[lane] = owners[busy]
        if not busy:
            break

        # A call has its price, and so have the steps that a lane idles after its path has ended.
        # They balance near the root of a path's length. No path depends on this choice.
        length = (taken + 16 * LANES) / (waiting - busy + LANES)
        best = int(min(1.3 * math.sqrt(length) + 1, longest, float(cells_of(plan)[MOST_STEPS])))
        if best != steps:
            steps = best
            set_row(lanes, width + STEPS, float(steps))
        everyone, taken = first_lanes(busy), taken + steps * busy
        vacant = ended = everyone & ~take_steps(plan, lanes, width, parameters, everyone, steps)

        if by_blocks and ended == EVERY_LANE:
            first, faults, spans = waiting - LANES, 0, 0
            for lane in range(LANES):
                faults += cells[FATE * LANES + lane] >= FAULTY
            for lane in range(LANES * (steps > 1)):
                spans += int(cells[CLOCK * LANES + lane] - rows[(first + lane) * width + CLOCK]) - 1
            if not faults:
                store_block(lanes, table, first)
                cost, ended = cost + LANES + spans, NO_LANE
        while ended:
            lane, ended = first_of(ended)
            owner = np.int64(owners[lane])
            if cells[FATE * LANES + lane] >= FAULTY:
                from_lane(lanes, lane, failed, 0, width)
                return int(~owner)
            # An exact passage counts as a step, though its clock moves by less than one.
            span = cells[CLOCK * LANES + lane] - rows[owner * width + CLOCK]
            cost += span if span > 1 else 1.0
            from_lane(lanes, lane, table, owner, width)
    return int(cost)
