"""Weighted paths of a switching diffusion, which move together and are selected in between."""

import math
from typing import NamedTuple

import numpy as np

from rarebench.engine.forcing import LOG_RATIO, Forced
from rarebench.engine.particles import HIGHEST
from rarebench.engine.run import Run
from rarebench.engine.weights import add_by, log_sum, log_sums_by, weigh
from rarebench.methods import intervals
from rarebench.methods.drift import Drift
from rarebench.methods.hybrid.coverage import Coverage
from rarebench.methods.hybrid.guides import Cloud, members_of
from rarebench.methods.outcome import Outcome

UNSEEN_PAYOFFS = 25.0  # the log of how much larger a payoff may be where no path has yet been


class Moves(NamedTuple):
    """What became of each path in an advance."""

    log_ratios: np.ndarray
    log_payoffs: np.ndarray  # −∞ unless it met the event
    going: np.ndarray  # the indices of those that go on


class Ensemble:
    def __init__(self, run: Run, process: Forced, group_of: np.ndarray, n: int) -> None:
        self._run, self._process, self._group_of, self._n = run, process, group_of, n
        self.particles, self._ancestors = process.start(n, run.rng), np.arange(n)
        self._log_weights, self.clock = np.full(n, -math.log(n)), 0.0
        self._log_largest_payoff = -HIGHEST
        self._by_ancestor, self._drift = np.full(n, -math.inf), Drift(n)
        self._by_mode = np.full(len(group_of), -math.inf)
        self._coverage = Coverage(process.dynamics.switches, group_of)
        self._settle()

    def advance(self, until: float, forced: float) -> Moves:
        """`forced` is the mean number of switches that are forced on a path meanwhile."""
        process = self._process.pushed(forced / (until - self.clock))
        self._run.advance(process, self.particles, until=until)
        self.clock = until
        return self._settle()

    def finish(self) -> None:
        if len(self.particles):
            self.advance(math.inf, forced=0)

    def is_spent(self, log_floor: float) -> bool:
        """Once the hits outweigh all that goes on, plain paths are precise enough for the rest."""
        return log_sum(self._log_weights) <= max(self.log_telling, log_floor)

    def cloud(self) -> Cloud:
        atoms = self._process.atoms(self.particles)
        log_weights = self._log_weights[atoms.owners] + atoms.log_chances

        def ranked(values: np.ndarray) -> Cloud:
            heights = np.nan_to_num(values, nan=-HIGHEST).clip(-HIGHEST, HIGHEST)
            members = members_of(self._group_of[atoms.modes], heights)
            return Cloud(atoms, heights, log_weights, members)

        cloud = ranked(self._process.height_of(atoms.particles))
        if hazard_of := self._process.log_hazard_of:
            return cloud._replace(by_hazard=ranked(hazard_of(atoms.particles)[:, 0]))
        return cloud

    def select(self, cloud: Cloud, log_worths: np.ndarray) -> np.ndarray:
        """Gives the parents. Systematic selection, in order of group and height, gives every group
        its due number of paths, and trades a path only for one like it."""
        log_parts, owners = cloud.log_weights + log_worths, cloud.atoms.owners
        if len(owners) == len(self.particles):
            log_shares, order = log_parts, np.concatenate(list(cloud.members.values()))
        else:
            log_shares = log_sums_by(owners, log_parts)
            order = np.argsort(log_shares - self._log_weights)
        self._process.favour(self.particles, cloud.atoms, log_parts)
        parents = order[self._run.select(log_shares[order], self._n, "systematic")]
        weights = weigh(log_shares)
        log_copies = log_shares[parents] - weights.log_sum + math.log(self._n)
        self._drift.select(weights, log_shares - self._log_weights, parents)
        self._coverage.add_weights(cloud.atoms.modes, cloud.log_weights)
        self._coverage.add_copies(self.particles.state[parents, -1].astype(int))
        self._keep(parents)
        self._log_weights -= log_copies
        self._process.aim(self.particles, self._run.rng)
        return parents

    def outcome(self, stalled_at: float | None) -> Outcome:
        log_estimate = self.log_estimate
        # Hits from negligible modes have far smaller weights by design, so unevenness is no sign.
        interval = intervals.by_island(
            self._by_ancestor, intervals.Evenness(1, 1), self._drift.errors()
        )
        with np.errstate(invalid="ignore"):
            shares = np.exp(self._by_mode - log_estimate)
        outcome = Outcome(log_estimate, interval, {"mode_share": (("mode",), shares)}, stalled_at)
        return self._coverage.judged(outcome, self.log_telling)

    @property
    def log_estimate(self) -> float:
        return log_sum(self._by_mode)

    @property
    def log_telling(self) -> float:
        """The least weight of paths that could add as much as the hits so far."""
        margin = 0 if self._process.model.payoff is None else UNSEEN_PAYOFFS
        return self.log_estimate - self._log_largest_payoff - margin

    def _settle(self) -> Moves:
        """Moves the likelihood ratios into the weights, and sets the hits aside."""
        particles = self.particles
        log_ratios = particles.tallies[:, LOG_RATIO].copy()
        particles.tallies[:, LOG_RATIO] = 0
        self._log_weights += log_ratios
        counts, log_payoffs = self._log_weights > -math.inf, np.full(len(particles), -math.inf)
        ended = particles[np.flatnonzero(counts & ~particles.running)]
        self._coverage.add_ends(self._process.atoms(ended).modes)
        if len(hit := np.flatnonzero(particles.hit & counts)):
            atoms = self._process.atoms(particles[hit])
            log_own = self._process.log_payoff_of(atoms.particles)
            self._log_largest_payoff = max(self._log_largest_payoff, log_own.max())
            log_parts = atoms.log_chances + log_own
            log_payoffs[hit] = log_sums_by(atoms.owners, log_parts)
            log_weights = self._log_weights[hit]
            np.logaddexp.at(self._by_mode, atoms.modes, log_weights[atoms.owners] + log_parts)
            add_by(
                self._by_ancestor, self._ancestors[hit], log_hits := log_weights + log_payoffs[hit]
            )
            self._drift.credit(hit, log_hits)
        self._keep(going := np.flatnonzero(particles.running & counts))
        self._drift.keep(going)
        return Moves(log_ratios, log_payoffs, going)

    def _keep(self, indices: np.ndarray) -> None:
        self.particles, self._ancestors = self.particles[indices], self._ancestors[indices]
        self._log_weights = self._log_weights[indices]
