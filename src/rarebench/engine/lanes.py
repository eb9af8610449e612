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
)
from rarebench.engine.compiler.kernel import Kernel
from rarebench.engine.compiler.native import native
from rarebench.engine.compiler.pointers import cells_of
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
PASSAGE = 0  # as the most steps: the kernel takes a path to its limits at once
ROOM = 32  # for rows of draws. With more, a block would not stay in the fastest cache
FAULT = -1
ONE = np.uint64(1)

Block = tuple[np.ndarray, np.ndarray]


def plan_of(kernel: Kernel, dimension: int, kinds: Sequence[int], most_steps: int) -> np.ndarray:
    """`kinds` are those of a step's draws, and `most_steps` is the kernel's, in one call."""
    steps = max(1, min(most_steps, ROOM // max(1, len(kinds))))
    head = kernel.address, dimension, min(steps, most_steps), len(kinds)
    return np.array([*head, *list(kinds) * steps], np.int64)


@register_jitable
def block_for(plan: np.ndarray, width: int) -> Block:
    """The lanes, and their rows from the generator on as words."""
    lanes = new_block(width + DRAWS + len(plan) - KINDS)
    lanes[width + STEPS] = 1
    return lanes, lanes[width + GENERATOR :].view(np.uint64)


@register_jitable(_nrt=False, forceinline=True)
def take_steps(
    plan: np.ndarray,
    block: Block,
    parameters: np.ndarray,
    live: np.uint64,
    steps: int,
) -> np.uint64:
    """Returns the lanes that are still live. The block's STEPS must agree with `steps`."""
    lanes, words = block
    fill(words, plan[KINDS:], steps * plan[STRIDE], LANES - np.int64(leading_zeros(live)))
    return call_kernel(plan[ADDRESS], lanes.ctypes.data, parameters.ctypes.data, live)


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


@register_jitable(_nrt=False)
def _last_steps(
    plan: np.ndarray,
    block: Block,
    parameters: np.ndarray,
    table: np.ndarray,
    keys: np.ndarray,
    level: float,
    until: float,
) -> int:
    """A short cut while each particle has just one step to take: whole blocks go in and out.

    Returns the number of particles that it has moved, which are the first ones.
    """
    n, (lanes, words) = len(table), block
    cells, leaps = cells_of(lanes), plan[MOST_STEPS] == PASSAGE
    for first in range(0, n - LANES + 1, LANES):
        load_block(table, first, lanes)
        fit = 0
        for lane in range(LANES):
            left = until - cells[CLOCK * LANES + lane]
            is_due = (cells[FATE * LANES + lane] == RUNNING) & (cells[PEAK * LANES + lane] < level)
            fit += is_due & (left > 0) & ((left <= 1) | leaps)
            cells_of(words)[lane] = cells_of(keys)[first + lane]
        if fit < LANES:
            return first
        seed(words, EVERY_LANE)
        take_steps(plan, block, parameters, EVERY_LANE, 1)
        for lane in range(LANES):
            fit -= cells[FATE * LANES + lane] >= FAULTY
        if fit < LANES:
            return first
        store_block(lanes, table, first)
    return n - n % LANES


@register_jitable(_nrt=False)
def _keep_fault(
    plan: np.ndarray, block: Block, parameters: np.ndarray, lane: int, row: np.ndarray, key: Any
) -> None:
    """Puts the place of a lane's fault in its particle's row, for the error message.

    If the state itself has no value, the path is walked again as far as the step before.
    """
    (lanes, words), width = block, row.shape[1]
    fate, clock, state = lanes[FATE, lane], lanes[CLOCK, lane], 0.0
    for i in range(plan[DIMENSION]):
        state += lanes[STATE + i, lane]
    if not math.isfinite(state):
        to_lane(row, 0, lanes, lane, width)
        words[0, lane], lanes[width + STEPS], alone = key, 1, ONE << np.uint64(lane)
        seed(words, alone)
        for _ in range(int(clock - row[0, CLOCK]) - 1):
            take_steps(plan, block, parameters, alone, 1)
    from_lane(lanes, lane, row, 0, width)
    row[0, FATE] = fate


@native(
    "int64(int64[::1], float64[:, ::1], uint64[::1], float64[:, ::1], float64[::1], boolean[::1])"
)
def advance_lanes(
    plan: np.ndarray,
    table: np.ndarray,
    keys: np.ndarray,
    limits: np.ndarray,
    parameters: np.ndarray,
    cancelled: np.ndarray,
) -> int:
    """Steps each particle until its kernel says it is done, and returns the number of steps.

    A finished particle's lane goes to the next one, so that short paths do not wait for long ones.
    The first fault ends the loop, which then returns FAULT.
    """
    (n, width), own = table.shape, len(limits) > 1
    lanes, words = block = block_for(plan, width)
    for row in range(3):
        lanes[width + LIMITS + row] = limits[0, row]
    cells, rows, bounds = cells_of(lanes), cells_of(table), cells_of(limits)
    owners = np.empty(LANES, np.int64)
    level, until = limits[0, LEVEL], limits[0, UNTIL]
    waiting = 0 if own else _last_steps(plan, block, parameters, table, keys, level, until)
    busy, vacant, cost, steps, taken, longest = LANES, EVERY_LANE, float(waiting), 1, 0, 1.0

    while not cancelled[0]:
        refilled = vacant
        while vacant and waiting < n:
            if own:
                level, until = bounds[3 * waiting + LEVEL], bounds[3 * waiting + UNTIL]
            at = waiting * width
            left = until - rows[at + CLOCK]
            if (rows[at + FATE] == RUNNING) & (rows[at + PEAK] < level) & (left > 0):
                lane, vacant = first_of(vacant)
                to_lane(table, waiting, lanes, lane, width)
                cells_of(words)[lane] = cells_of(keys)[waiting]
                owners[lane], longest = waiting, left if left > longest else longest
                for row in range(3 * own):
                    cells[(width + LIMITS + row) * LANES + lane] = bounds[3 * waiting + row]
            waiting += 1
        seed(words, refilled ^ vacant)
        while vacant:  # close the gaps, so that ever fewer vectors are computed
            lane, busy = 63 - np.int64(leading_zeros(vacant)), busy - 1
            vacant ^= ONE << np.uint64(lane)
            moved = cells_of(lanes.view(np.uint64))
            _copy(moved, busy, LANES, moved, lane, LANES, width + DRAWS)
            owners[lane] = owners[busy]
        if not busy:
            break

        # A call has its price, and so have the steps that a lane idles after its path has ended.
        # They balance near the root of a path's length. No path depends on this choice.
        length = (taken + 16 * LANES) / (waiting - busy + LANES)
        best = max(1, int(min(1.3 * math.sqrt(length) + 0.5, longest, plan[MOST_STEPS])))
        if best != steps:
            lanes[width + STEPS] = steps = best
        everyone, taken = first_lanes(busy), taken + steps * busy
        vacant = ended = everyone & ~take_steps(plan, block, parameters, everyone, steps)

        while ended:
            lane, ended = first_of(ended)
            owner = owners[lane]
            # An exact passage counts as a step, though its clock moves by less than one.
            span = cells[CLOCK * LANES + lane] - rows[owner * width + CLOCK]
            cost += span if span > 1 else 1.0
            if cells[FATE * LANES + lane] >= FAULTY:
                _keep_fault(plan, block, parameters, lane, table[owner : owner + 1], keys[owner])
                return FAULT
            from_lane(lanes, lane, table, owner, width)
    return int(cost)
