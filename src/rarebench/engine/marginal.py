"""A switching diffusion whose particles carry the law of the mode given their path.

A particle has two laws: the model's, and a forced one. The mode in its state is only a draw from
the forced law, which drives the next step. Both laws are then conditioned on all that the step has
shown, and the weight gains the ratio of what they predicted (as in a Wonham filter).
"""

import functools
import operator
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from rarebench.engine.compiler.expression import BOOL, Expr, call, cast, select, sqrt, total
from rarebench.engine.compiler.kernel import load
from rarebench.engine.compiler.modal import by_mode
from rarebench.engine.crossing import Sparse
from rarebench.engine.dynamics import Place, State
from rarebench.engine.forcing import LOG_RATIO, PUSH, Atoms, Forced
from rarebench.engine.particles import CLOCK, STATE, Particles
from rarebench.engine.starts import evened
from rarebench.engine.streams import Stream
from rarebench.engine.switches import picked, times
from rarebench.engine.weights import log_sums_by

ROUNDING = 1e-12
Law = list[Expr]


class Marginal(Forced):
    def start(self, n: int, rng: np.random.Generator) -> Particles:
        particles, law = super().start(n, rng), self.model._start_law
        laws, even = self._laws(particles), evened(law)
        laws[:] = law, even
        for mode in np.flatnonzero(law):  # a start may be a hit in some modes and not in others
            others = self.placed(np.c_[particles.state[:, :-1], np.full(n, mode)])
            laws[others.hit != particles.hit, :, mode] = 0
        sums = laws.sum(axis=2)
        laws /= sums[:, :, None]
        drawn = particles.state[:, -1].astype(int)  # whose own ratio gives way to that of the laws
        particles.tallies[:, LOG_RATIO] += np.log(
            sums[:, 0] / sums[:, 1] * even[drawn] / law[drawn]
        )
        return particles

    def move(self, x: State, t: Expr, stream: Stream) -> tuple[State, Sequence[Any]]:
        switches, modes = self.dynamics.switches, range(self.model._modes)
        log_ratio, *both = map(load, range(STATE + len(x), self.width))
        law, forced = both[: len(modes)], both[len(modes) :]
        y, u = self.dynamics.drifted(x, t, stream), stream.uniform()
        befores = [((*x[:-1], mode), t) for mode in modes]
        afters = [((*y, mode), self.dynamics.time(load(CLOCK) + 1)) for mode in modes]

        fits = _likelihoods([self._residuals(before, y) for before in befores], x[-1])
        if self.model.monitor == "continuous":
            draw = stream.next_uniform()  # with which the kernel will test
            crossed = [self._crosses(*ends, draw) for ends in zip(befores, afters, strict=True)]
            fits = [fit * alike for fit, alike in zip(fits, _alike(crossed, x[-1]), strict=True)]
        law, forced, first_ratio = _conditioned(law, forced, fits)

        law, pushes = switches.moved(law, x, t), times(forced, self.shares)
        forced = [
            select(chance > 0, own + PUSH * push, 0)
            for chance, own, push in zip(law, switches.moved(forced, x, t), pushes, strict=True)
        ]
        mode = picked(forced, u * (whole := total(forced)))
        fates = _alike([self._fate(after) for after in afters], mode)
        law, forced, second_ratio = _conditioned(law, forced, fates)
        log_ratio += call("log", first_ratio * second_ratio * whole)
        return (*y, mode), [log_ratio, *law, *forced]

    def tallied(self, tallies: Sequence[Expr], terms: Sequence[Any]) -> Sequence[Expr]:
        return terms

    def atoms(self, particles: Particles) -> Atoms:
        law = self._laws(particles)[:, 0]
        owners, modes = np.nonzero(law)
        copies = particles[owners]
        copies.state[:, -1] = modes
        return Atoms(copies, owners, np.log(law[owners, modes]))

    def favour(self, particles: Particles, atoms: Atoms, log_worths: np.ndarray) -> None:
        """The forced law becomes that of the worth, though no mode may drop out of it."""
        sums = log_sums_by(atoms.owners, log_worths)
        law, forced = self._laws(particles).swapaxes(0, 1)
        forced[atoms.owners, atoms.modes] = np.exp(log_worths - sums[atoms.owners])
        forced[:] = np.where(law > 0, 0.9 * forced + 0.1 * law, 0)

    def aim(self, particles: Particles, rng: np.random.Generator) -> None:
        sums = self._laws(particles)[:, 1].cumsum(axis=1)
        particles.state[:, -1] = (sums <= rng.random((len(sums), 1)) * sums[:, -1:]).sum(axis=1)

    def _laws(self, particles: Particles) -> np.ndarray:
        """A view, by particle, law and mode."""
        return particles.tallies[:, 1:].reshape(len(particles), 2, self.model._modes)

    def _dynamics(self, point: State) -> Any:
        self.tallies = 1 + 2 * self.model._modes
        self.width = STATE + self.model.dimension + self.tallies
        return super()._dynamics(point)

    def _residuals(self, before: Place, y: State) -> list["Residual"]:
        return _innovations(y, self.dynamics.mean(*before), self.dynamics.spread(*before))

    def _crosses(self, before: Place, after: Place, u: Expr) -> Expr:
        bar = cast(self.model.threshold)
        return self.dynamics.before_switch(self.score, before, after, u, bar, cast(1, BOOL)) >= bar

    def _fate(self, place: Place) -> Expr:
        stops = cast(self.stop(*place) if self.stop else False, BOOL)
        return 2 * cast(cast(self.score(*place)) >= self.model.threshold) + stops


class Residual(NamedTuple):
    """What is new in a coordinate, given those before it. One with no variance is `fixed`."""

    value: Expr
    variance: Expr  # 1 if fixed
    fixed: Expr
    size: Expr  # of the numbers whose rounding is in the value


def _innovations(y: State, mean: Sequence[Expr], spread: Sequence[Sparse]) -> list[Residual]:
    """By Gram–Schmidt on the rows of σ √dt, which may have any rank."""
    residuals: list[Residual] = []
    basis: list[Sparse] = []
    for end, centre, row in zip(y, mean, spread, strict=True):
        value, size, length = end - centre, abs(end) + abs(centre), _dot(row, row)
        for other, earlier in zip(basis, residuals, strict=True):
            if row.keys() & other.keys():
                slope = select(earlier.fixed, 0, _dot(row, other) / earlier.variance)
                row = {j: row.get(j, 0) - slope * other.get(j, 0) for j in row | other}
                value, size = value - slope * earlier.value, size + abs(slope) * earlier.size
        fixed = (variance := _dot(row, row)) <= ROUNDING**2 * length
        residuals.append(Residual(value, select(fixed, 1, variance), fixed, size))
        basis.append(row)
    return residuals


def _dot(a: Sparse, b: Sparse) -> Expr:
    return cast(total(a[j] * b[j] for j in a if j in b))


def _likelihoods(residuals: list[list[Residual]], mode: Expr) -> Law:
    """Of the step under each mode, over that under the mode that drove it.

    Where two modes differ in what they leave to chance, the step rules one of them out.
    """
    driving = [
        Residual(*(by_mode(field, mode) for field in zip(*column, strict=True)))
        for column in zip(*residuals, strict=True)
    ]
    fits = []
    for k, own in enumerate(residuals):
        pairs = list(zip(own, driving, strict=True))
        exponent = total(b.value**2 / b.variance - a.value**2 / a.variance for a, b in pairs)
        scale = functools.reduce(operator.mul, (b.variance / a.variance for a, b in pairs))
        tests = (
            (cast(a.fixed) == b.fixed) & (~a.fixed | (abs(a.value) <= ROUNDING * a.size))
            for a, b in pairs
        )
        fit = call("exp", exponent / 2) * sqrt(scale)
        is_possible = functools.reduce(operator.and_, tests, fit == fit)
        fits.append(select(mode == k, 1, select(is_possible, fit, 0)))
    return fits


def _alike(outcomes: Sequence[Expr], mode: Expr) -> Law:
    """1 for the modes under which the outcome is what it is under this one, and 0 for the rest."""
    if all(outcome is outcomes[0] for outcome in outcomes):
        return [cast(1)] * len(outcomes)
    return [cast(cast(outcome) == by_mode(outcomes, mode)) for outcome in outcomes]


def _conditioned(law: Law, forced: Law, fits: Law) -> tuple[Law, Law, Expr]:
    """Both laws by Bayes's rule, and the ratio of their evidence."""
    parts = [[p * fit for p, fit in zip(old, fits, strict=True)] for old in (law, forced)]
    sums = [total(part) for part in parts]
    law, forced = ([p * (1 / whole) for p in part] for part, whole in zip(parts, sums, strict=True))
    return law, forced, sums[0] / sums[1]
