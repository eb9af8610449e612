"""Linear Gaussian models, with their exact filter and risk."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import stats

import rarebench as rb


@dataclass
class Linear:
    """x ← a x + noise · z, from a Gaussian start. The score and the measurement are x[0]."""

    model: object
    a: np.ndarray
    noise: np.ndarray
    start_std: np.ndarray
    sigma: float
    tick: float = 1.0

    @property
    def steps(self):
        return round(self.model.horizon / self.tick)

    def predicted(self, mean, covariance, steps):
        for _ in range(steps):
            mean = self.a @ mean
            covariance = self.a @ covariance @ self.a.T + np.diag(self.noise**2)
        return mean, covariance

    def kalman(self, times, values):
        """The mean, the covariance and the log likelihood so far, after each measurement."""
        mean, covariance = np.zeros(len(self.a)), np.diag(self.start_std**2)
        clock, log_likelihood = 0, 0.0
        for time, y in zip(times, values, strict=True):
            mean, covariance = self.predicted(mean, covariance, round(time / self.tick) - clock)
            clock = round(time / self.tick)
            if not math.isnan(y):
                variance = covariance[0, 0] + self.sigma**2
                log_likelihood += stats.norm.logpdf(y, mean[0], math.sqrt(variance))
                gain = covariance[0] / variance
                mean = mean + gain * (y - mean[0])
                covariance = covariance - np.outer(gain, gain) * variance
            yield mean, covariance, log_likelihood

    def risks(self, times, values):
        risk = self.final_risk if self.model.monitor == "final" else self.path_risk
        return np.array(
            [
                risk(mean, covariance, self.steps - round(time / self.tick))
                for time, (mean, covariance, _) in zip(
                    times, self.kalman(times, values), strict=True
                )
            ]
        )

    def final_risk(self, mean, covariance, steps):
        mean, covariance = self.predicted(mean, covariance, steps)
        return stats.norm.sf(self.model.threshold, mean[0], math.sqrt(covariance[0, 0]))

    def path_risk(self, mean, covariance, steps):
        """In one dimension, by quadrature, given that the state is now under the threshold.

        That it was also under it before changes the answer too little to matter.
        """
        top, a, noise = self.model.threshold, self.a.item(), self.noise.item()
        width = min(noise, math.sqrt(covariance.item())) / 8
        x = np.arange(top - width / 2, min(mean[0], 0) - top, -width)
        moves, chance = stats.norm.pdf(x, a * x[:, None], noise) * width, np.zeros(len(x))
        at_once = stats.norm.sf(top, a * x, noise)
        for _ in range(steps):
            chance = at_once + moves @ chance
        return np.average(chance, weights=stats.norm.pdf(x, mean[0], math.sqrt(covariance.item())))

    def filter(self, **options):
        return rb.Filter(self.model, observe=0, sigma=self.sigma, threads=1, **options)

    def measured(self, times, rng):
        x, clock, values = self.start_std * rng.normal(size=len(self.a)), 0, []
        for time in times:
            for _ in range(round(time / self.tick) - clock):
                x = self.a @ x + self.noise * rng.normal(size=len(x))
            clock = round(time / self.tick)
            values.append(x[0] + self.sigma * rng.normal())
        return np.array(values)


def walk(threshold, sigma, horizon=40, monitor="final", start_std=1.0, noise=0.1):
    """With little noise and a poor sensor, the risk lies in the far tail of the filtered law."""
    model = rb.Chain(
        step=lambda x, t, z, u: (x[0] + noise * z[0],),
        normals=1,
        start=(stats.norm(0, start_std),),
        horizon=horizon,
        monitor=monitor,
        score=lambda x, t: x[0],
        threshold=threshold,
    )
    return Linear(model, np.eye(1), np.array([noise]), np.array([start_std]), sigma)


def ornstein_uhlenbeck(threshold, sigma, horizon=2.0, dt=0.02):
    model = rb.Diffusion(
        drift=lambda x, t: (-x[0],),
        diffusion=lambda x, t: (1.0,),
        start=(0.0,),
        dt=dt,
        horizon=horizon,
        monitor="discrete",
        score=lambda x, t: x[0],
        threshold=threshold,
    )
    return Linear(model, np.array([[1 - dt]]), np.array([dt**0.5]), np.zeros(1), sigma, dt)


def tracker(threshold, sigma, spring=0.0, push=0.1, horizon=10.0, dt=0.1):
    """A position, which is measured, and its velocity, which is not."""
    model = rb.Diffusion(
        drift=lambda x, t: (x[1], -spring * x[0]),
        diffusion=lambda x, t: (0.0, push),
        start=(stats.norm(0, 1), stats.norm(0, 0.3)),
        dt=dt,
        horizon=horizon,
        monitor="final",
        score=lambda x, t: x[0],
        threshold=threshold,
    )
    a, noise = np.array([[1, dt], [-spring * dt, 1]]), np.array([0, push * dt**0.5])
    return Linear(model, a, noise, np.array([1, 0.3]), sigma, dt)
