"""Selection. Every scheme gives particle i, on average, n wᵢ / Σw of the n children.

The children are first shared among blocks of particles. Each block then finds its children's
parents on its own, within the cache.
"""

import itertools
import math
from collections.abc import Callable

import numpy as np
from numba.extending import register_jitable

from rarebench.engine.bulk import BLOCK, VALUES, empty, in_parts
from rarebench.engine.compiler.native import native
from rarebench.engine.splitmix import GAMMA, mix
from rarebench.engine.weights import all_equal, sums

Generator = np.random.Generator
CELLS = 2  # of a guide table, for each particle


@native(f"float64({VALUES}, float64[::1])")
def _sum_blocks(weights: np.ndarray, totals: np.ndarray) -> float:
    total = 0.0
    for b in range(-(-len(weights) // BLOCK)):
        totals[b] = sums(weights[b * BLOCK : (b + 1) * BLOCK])[0]
        total += totals[b]
    return total


@register_jitable(_nrt=False)
def _lay_out(
    weights: np.ndarray, start: float, scale: float, edges: np.ndarray, owners: np.ndarray
) -> None:
    """Lays the scaled weights end to end from `start`, and finds the owner of each whole number."""
    last = len(weights) - 1
    while last and not weights[last]:  # rounding must not reach a zero weight at the end
        last -= 1
    owners[:] = 0
    edge = start
    for i in range(last):
        edges[i] = edge = edge + weights[i] * scale
        above = np.uint64(np.int64(np.ceil(edge)))
        if above < np.uint64(len(owners)):
            owners[above] += 1
    edges[last] = math.inf
    owner = 0
    for cell in range(len(owners)):
        owners[cell] = owner = owner + owners[cell]


@native(f"void({VALUES}, int64, float64[::1], int64[::1], uint64, int64[::1])")
def _draw_independently(
    weights: np.ndarray,
    first: int,
    totals: np.ndarray,
    bounds: np.ndarray,
    key: np.uint64,
    parents: np.ndarray,
) -> None:
    """By inversion, with the guide table of Chen and Asau (1974)."""
    edges, guide = np.empty(BLOCK), np.empty(CELLS * BLOCK, np.int32)
    for b in range(-(-len(weights) // BLOCK)):
        block, children = weights[b * BLOCK : (b + 1) * BLOCK], parents[bounds[b] : bounds[b + 1]]
        counter, offset = key + np.uint64(bounds[b]) * GAMMA, first + b * BLOCK
        if all_equal(block):
            for j in range(len(children)):
                counter += GAMMA
                children[j] = offset + (np.int64(mix(counter) >> np.uint64(12)) * len(block) >> 52)
        elif len(children):
            cells = CELLS * len(block)
            _lay_out(block, 0.0, cells / totals[b], edges, guide[:cells])
            for j in range(len(children)):
                counter += GAMMA
                point = np.int64(mix(counter) >> np.uint64(12)) * cells
                i, x = np.uint64(guide[np.uint64(point >> 52)]), point * 2.0**-52
                i += np.uint64(edges[i] <= x)  # steps that cannot be mispredicted
                i += np.uint64(edges[i] <= x)
                while edges[i] <= x:
                    i += np.uint64(1)
                children[j] = offset + np.int64(i)


@native(f"void({VALUES}, int64, float64[::1], int64[::1], float64, int64[::1])")
def _draw_evenly(
    weights: np.ndarray,
    first: int,
    starts: np.ndarray,
    bounds: np.ndarray,
    scale: float,
    parents: np.ndarray,
) -> None:
    edges = np.empty(BLOCK)
    for b in range(-(-len(weights) // BLOCK)):
        block, children = weights[b * BLOCK : (b + 1) * BLOCK], parents[bounds[b] : bounds[b + 1]]
        if len(children):
            _lay_out(block, starts[b] - bounds[b], scale, edges, children)
            for j in range(len(children)):
                children[j] += first + b * BLOCK


def _block_totals(weights: np.ndarray) -> tuple[np.ndarray, float]:
    """Of the blocks up to the last that has any weight, and of them all."""
    totals = np.empty(-(-len(weights) // BLOCK))
    parts = in_parts(lambda p: _sum_blocks(weights[p], totals[p.start // BLOCK :]), len(weights))
    if not 1e-300 < (total := sum(parts)) < math.inf:
        raise ValueError("selection needs finite weights, of which some are positive")
    return totals if totals[-1] else np.trim_zeros(totals, "b"), total


def _draw(
    loop: Callable[..., None],
    weights: np.ndarray,
    own: np.ndarray,
    bounds: np.ndarray,
    *shared: object,
) -> np.ndarray:
    """Block b has the children from bounds[b] to bounds[b + 1], and the argument own[b]."""
    weights, parents = weights[: (len(bounds) - 1) * BLOCK], empty(int(bounds[-1]), dtype=np.int64)

    def draw(part: slice) -> None:
        b = part.start // BLOCK
        loop(weights[part], part.start, own[b:], bounds[b:], *shared, parents)

    in_parts(draw, len(weights))
    return parents


def multinomial(weights: np.ndarray, n: int, rng: Generator) -> np.ndarray:
    if not n:
        return np.empty(0, np.int64)
    totals, total = _block_totals(weights := np.ascontiguousarray(weights, float))
    bounds = np.zeros(len(totals) + 1, np.int64)
    bounds[1:] = rng.multinomial(n, totals / total).cumsum() if len(totals) > 1 else n
    key = np.uint64(rng.bit_generator.random_raw())
    return _draw(_draw_independently, weights, totals, bounds, key)


def systematic(weights: np.ndarray, n: int, rng: Generator) -> np.ndarray:
    """The weights are laid out from a random point in (−1, 0], and child j's parent is at j."""
    totals, total = _block_totals(weights := np.ascontiguousarray(weights, float))
    scale = n / total
    starts = list(itertools.accumulate((totals[:-1] * scale).tolist(), initial=-rng.random()))
    bounds = [*(min(math.ceil(start), n) for start in starts), n]
    return _draw(_draw_evenly, weights, np.array(starts), np.array(bounds, np.int64), scale)


def residual(weights: np.ndarray, n: int, rng: Generator) -> np.ndarray:
    fraction, whole = np.modf(weights * (n / weights.sum()))
    certain = np.repeat(np.arange(len(weights)), whole.astype(int))
    return np.concatenate([certain, multinomial(fraction, n - len(certain), rng)])


def keep_survivors(weights: np.ndarray, n: int, rng: Generator) -> np.ndarray:
    """Keeps particle i with probability wᵢ / max w, and draws the rest by weight."""
    kept = np.flatnonzero(rng.random(len(weights)) * weights.max() < weights)
    return np.concatenate([kept, multinomial(weights, n - len(kept), rng)])


SCHEMES: dict[str, Callable[[np.ndarray, int, Generator], np.ndarray]] = {
    scheme.__name__: scheme for scheme in (multinomial, systematic, residual, keep_survivors)
}
