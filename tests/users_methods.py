"""Methods as their authors would write them: some sound, and some with one mistake each."""

import math
import random
from dataclasses import replace

import numpy as np

import rarebench as rb
from rarebench import authoring


def ladder(run, stages=6):
    return np.linspace(0, run.model.threshold, stages + 1)[1:]


def climb(run, n, levels, **how):
    particles = run.start(n)
    for level in levels:
        particles = run.advance(particles, level=level)
        particles = run.select(particles[particles.peak >= level], n, **how)
    return run.advance(particles)


def splitting(run, n, *, stages=6, resampling="multinomial"):
    return climb(run, n, ladder(run, stages), resampling=resampling)


def in_time(run, n, *, tilt=0.5, selections=5):
    if run.model.horizon is None:
        raise authoring.Unsuitable("it selects at times up to a horizon, and there is none")
    particles = run.start(n)
    for time in np.linspace(0, run.model.horizon, selections + 2)[1:-1]:
        particles = run.advance(particles, until=time)
        particles = particles[particles.running | particles.hit]
        particles = run.select(particles, n, log_potential=tilt * particles.score)
    return run.advance(particles)


def by_fractions(run, n):
    """It keeps its own accounts, and returns a number."""
    particles, log_p = run.start(n), 0.0
    for level in [*ladder(run), math.inf]:
        particles = run.advance(particles, level=level)
        passed = np.flatnonzero(particles.peak >= level)
        if not len(passed):
            return -math.inf
        log_p += math.log(len(passed) / n)
        particles = particles[run.rng.choice(passed, n)]
    return log_p


def doubling(run, n):
    particles = run.start(n)
    for level in ladder(run, 5):
        particles = run.advance(particles, level=level)
        passed = particles[particles.peak >= level]
        particles = (passed + passed).reweighted(-math.log(2))
    return run.advance(particles)


def roulette(run, n):
    """Each path goes on until it falls by 1, and then plays for its life."""
    particles = run.start(n)
    done = particles[:0]
    while len(particles):
        particles = run.advance(particles, floor=particles.score - 1)
        done += particles[particles.hit]
        lucky = run.rng.random(len(particles)) < 0.8
        particles = particles[particles.running & lucky].reweighted(-math.log(0.8))
    return done


def median_levels(run, n):
    """The medians of the peaks, and the particles that they were chosen on."""
    particles, levels = run.start(n), []
    while len(particles) and len(levels) < 20:
        state = run.rng.bit_generator.state
        peaks = run.advance(particles).peak
        if (level := np.sort(peaks)[len(peaks) // 2]) >= run.model.threshold:
            run.rng.bit_generator.state = state
            break
        run.rng.bit_generator.state = state  # so that the same paths are taken again
        levels.append(level)
        particles = run.advance(particles, level=level)
        particles = run.select(particles[particles.peak >= level], n)
    return levels, particles


def piloted(run, n):
    return climb(run, n, median_levels(run, 30)[0])


def levels_from_its_own_particles(run, n):
    return run.advance(median_levels(run, n)[1])


def one_percent_too_heavy(run, n):
    particles = run.start(n)
    for level in ladder(run):
        particles = run.advance(particles, level=level)
        particles = run.select(particles[particles.peak >= level], n).reweighted(0.01)
    return run.advance(particles)


def forgets_the_potential(run, n):
    particles = run.advance(run.start(n), until=run.model.horizon / 2)
    odds = np.exp(0.2 * particles.score)
    return run.advance(particles[run.rng.choice(n, n, p=odds / odds.sum())])


def drops_the_laggards(run, n):
    particles = run.advance(run.start(n), until=run.model.horizon / 2)
    return run.advance(run.select(particles[particles.score > 2], n))


def retries_when_extinct(run, n):
    while not (particles := splitting(run, n)).hit.any():
        pass
    return particles


def hides_its_noise(run, n):
    """Unbiased, but with a factor that all its particles share, and so none of them shows."""
    return splitting(run, n).reweighted(run.rng.normal(-0.125, 0.5))


def numpys_generator(run, n):
    return climb(run, n, ladder(run) - np.random.random())  # noqa: NPY002


def pythons_generator(run, n):
    return climb(run, n, ladder(run) - random.random())


def unseeded_generator(run, n):
    return climb(run, n, ladder(run) - np.random.default_rng().random())


def with_a_memory():
    levels = []

    def remembers_its_pilot(run, n):
        levels[:] = levels or median_levels(run, 30)[0]
        return climb(run, n, levels)

    return remembers_its_pilot


def free_pilot(run, n):
    pilot = rb.estimate(replace(run.model, exact=None), "splitting", n=100, seed=1, threads=1)
    return climb(run, n, pilot["level"].values[0, :-1])


def looks_it_up(run, n):
    return rb.theory.log_probability(run.model)
