"""Whether a run has had paths in every mode that could matter."""

import math

import numpy as np

from rarebench.engine.switches import Switches
from rarebench.engine.weights import log_sums_by
from rarebench.methods.outcome import Outcome
from rarebench.methods.visits import NEGLIGIBLE, unvisited

FEW = 100  # paths in a mode, summed over the selections


class Coverage:
    def __init__(self, switches: Switches, group_of: np.ndarray) -> None:
        self._switches, self._is_grouped = switches, np.bincount(group_of)[group_of] > 1
        self._heaviest = np.full(switches.modes, -math.inf)
        self._copies, self._ends = np.zeros(switches.modes), np.zeros(switches.modes)

    def add_weights(self, modes: np.ndarray, log_weights: np.ndarray) -> None:
        self._heaviest = np.maximum(
            self._heaviest, log_sums_by(modes, log_weights, len(self._ends))
        )

    def add_copies(self, modes: np.ndarray) -> None:
        self._copies += np.bincount(modes, minlength=len(self._ends))

    def add_ends(self, modes: np.ndarray) -> None:
        self._ends += np.bincount(modes, minlength=len(self._ends))

    def judged(self, outcome: Outcome, log_telling: float) -> Outcome:
        matters = self._heaviest > log_telling + NEGLIGIBLE
        if (crowded_out := matters & self._is_grouped & (self._copies < FEW)).any():
            remedy = 'Likelier modes crowd it out: give it a group of its own, or use "per_mode"'
            return unvisited(outcome, np.flatnonzero(crowded_out), remedy)
        varying = self._switches.links & (self._switches.steady == 0)
        is_empty = (self._heaviest == -math.inf) & (self._ends == 0)
        if (shut := varying[matters].any(axis=0) & is_empty).any():
            remedy = (
                "The rate into it was 0 wherever the paths went. If it is on in some rare state, "
                "give an importance function that rises towards that state"
            )
            return unvisited(outcome, np.flatnonzero(shut), remedy)
        return outcome
