"""Drift: selection makes some families larger and others smaller by luck alone.

That moves the estimate from one family to another, and adds nothing to its error. So it must come
out of the families' spread, of which it is most after many selections.
"""

import itertools
import math

import numpy as np

from rarebench.engine.bulk import INDICES, VALUES, empty, take
from rarebench.engine.compiler.native import native
from rarebench.engine.weights import Weights, largest, sums

ISLANDS = 128
BANDS = 32
NARROWEST = 0.1  # band, in the log of the weight


def drift_of(scheme: str, weights: Weights, n: int) -> float:
    """That of one selection of n from paths in the order of descent, where multinomial's is 1."""
    if scheme == "residual":
        return float(np.modf(weights.relative * (n / weights.total))[0].sum()) / n
    if scheme == "keep_survivors":
        return 1 - weights.total**2 / weights.effective_size / n
    return float(scheme == "multinomial")  # kin lie side by side, so systematic keeps their number


class Drift:
    """Follows the luck of islands, each a fixed set of the starting paths with their descendants.

    Paths of like weight form a band. A selection gives an island more or fewer of a band's paths
    than its due. That surplus moves between bands, and meets the event, as the band's paths do on
    average. Where the paths of a band are not alike, some drift stays in, and widens the interval.

    The surplus of a whole band is no drift, but an error that no island shows. It is followed in
    the same way, and charged to the islands in turn.
    """

    def __init__(self, n: int) -> None:
        self._islands = min(n, ISLANDS)
        self._places = np.arange(n) % self._islands  # band × ISLANDS + island
        self._held = np.zeros((BANDS, self._islands))  # the shares of a band that luck explains
        self._held[0] = np.bincount(self._places) / n
        self._turns = itertools.cycle(range(self._islands))
        self._errors, self._total, self._log_unit = np.zeros(self._islands), 0.0, -1e300

    def keep(self, indices: np.ndarray) -> None:
        self._places = take(self._places, indices)

    def select(self, weights: Weights, log_worths: np.ndarray, parents: np.ndarray) -> None:
        """The weights of a path's copies are in proportion to 1 / worth."""
        worths, places = (
            np.ascontiguousarray(log_worths, float),
            empty(len(parents), dtype=np.int64),
        )
        turn = next(self._turns)
        _carry(self._held, self._places, weights.relative, worths, parents, turn, places)
        self._places = places

    def credit(self, hits: np.ndarray, log_values: np.ndarray) -> None:
        unit = max(self._log_unit, largest(log_values))
        scale, self._log_unit = math.exp(self._log_unit - unit), unit
        found = np.bincount(self._places[hits], np.exp(log_values - unit), BANDS * ISLANDS)
        found = found.reshape(BANDS, ISLANDS)[:, : self._islands]
        by_band = found.sum(axis=1, keepdims=True)
        self._errors = scale * self._errors + (found - self._held * by_band).sum(axis=0)
        self._total = scale * self._total + by_band.sum()

    def errors(self) -> np.ndarray:
        """Each island's share of the estimate, less the share that its start and luck explain."""
        return self._errors / (self._total or 1)


@native(f"void(float64[:, ::1], {INDICES}, {VALUES}, {VALUES}, {INDICES}, int64, int64[::1])")
def _carry(
    held: np.ndarray,
    places: np.ndarray,
    weights: np.ndarray,
    log_worths: np.ndarray,
    parents: np.ndarray,
    turn: int,
    new_places: np.ndarray,
) -> None:
    """Takes `held` from the bands of the last selection to those of this one."""
    islands, low, high = held.shape[1], math.inf, -math.inf
    for parent in parents:
        low, high = min(low, log_worths[parent]), max(high, log_worths[parent])
    per_log = 1 / max((high - low) / (BANDS - 1), NARROWEST)

    bands = np.empty(len(places), np.uint8)
    flows, due, got = np.zeros((BANDS, BANDS)), np.zeros(held.shape), np.zeros(held.shape)
    for j in range(len(places)):
        height = (log_worths[j] - low) * per_log
        bands[j] = band = int(min(height, BANDS - 1)) if height > 0 else 0
        flows[band, places[j] // ISLANDS] += weights[j]
        due[band, places[j] % ISLANDS] += weights[j]
    for child in range(len(parents)):
        j = parents[child]
        island = places[j] % ISLANDS
        new_places[child] = bands[j] * ISLANDS + island
        got[bands[j], island] += 1

    per_weight = len(parents) / sums(weights)[0]
    for new in range(BANDS):
        weight, count = sums(flows[new])[0], sums(got[new])[0]
        if count > 0:
            for i in range(islands):
                got[new, i] = got[new, i] / count - due[new, i] / weight
            got[new, turn] += 1 - weight * per_weight / count
            for old in range(BANDS):
                flow = flows[new, old] / weight
                for i in range(islands if flow > 0 else 0):
                    got[new, i] += flow * held[old, i]
    for new in range(BANDS):
        for i in range(islands):
            held[new, i] = got[new, i]
