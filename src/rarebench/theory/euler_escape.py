"""An Euler chain that runs until it reaches the threshold or the floor."""

import numpy as np
from scipy.special import log_ndtr

from rarebench.theory.climbing import require_plain_splitting
from rarebench.theory.euler import EulerClimb

MOST_STATES = 5000


class Escape(EulerClimb):
    def log_chances(self, levels: np.ndarray) -> np.ndarray:
        return self.moments(levels, 0.0)[0]

    def moments(self, levels: np.ndarray, alpha: float) -> tuple[np.ndarray, np.ndarray]:
        """Removes the nodes from the lowest up, joining the moves into each to those out of it.

        Once all below a level are gone, the start's moves are the entrances into that level. No
        step subtracts (Grassmann, Taksar and Heyman), so all can be done in logs.
        """
        require_plain_splitting(alpha)
        x, moves = self._log_moves(levels)
        below = x.searchsorted(levels)
        entrances = np.full((len(levels), len(x) + 2), -np.inf)
        for i in range(len(x)):
            sources = i + 1 + np.flatnonzero(moves[i + 1 :, i] > -np.inf)
            targets = i + 1 + np.flatnonzero(moves[i, i + 1 :] > -np.inf)
            moves[i, targets] -= np.logaddexp.reduce(moves[i, targets])
            joined, through = np.ix_(sources, targets), moves[sources, i, None] + moves[i, targets]
            moves[joined] = np.logaddexp(moves[joined], through)
            entrances[below == i + 1, i + 1 : -1] = moves[-1, i + 1 : -1]

        log_u = np.append(np.zeros(len(x) + 1), -np.inf)
        for i in reversed(range(len(x))):
            log_u[i] = np.logaddexp.reduce(moves[i, i + 1 :] + log_u[i + 1 :])
        log_chances = np.logaddexp.reduce(entrances, axis=1)
        return log_chances, np.logaddexp.reduce(entrances + 2 * log_u, axis=1) - 2 * log_chances[-1]

    def _log_moves(self, levels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """From each node and the start, to each node, the threshold and the floor."""
        x, weights = self.nodes(levels)
        self.require(len(x), MOST_STATES)
        self.require(len(x) * int(x.searchsorted(self.floor + self.stride)) ** 2, 5e8)
        means = self.means(x, 0)
        moves = np.full((len(means), len(x) + 2), -np.inf)
        for row, mean in zip(moves, means, strict=True):
            near = slice(*x.searchsorted([mean - self.stride, mean + self.stride]))
            row[near] = self.log_density(x[near] - mean) + np.log(weights[near])
        moves[:, -2], moves[:, -1] = self.log_hit(means), log_ndtr((self.floor - means) / self.sd)
        return x, moves
