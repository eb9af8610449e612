"""The models of coverage.yaml that the catalogue lacks: cheap ones, with answers in closed form."""

import math

import numpy as np
from scipy import linalg, stats

import rarebench as rb

STEPS, DT, FAILURE = 10, 0.1, 1e-5


def two_sided(threshold):
    """A Gaussian walk ends far from 0, on either side."""
    return rb.Chain(
        step=lambda x, t, z, u: (x[0] + z[0],),
        normals=1,
        start=(0.0,),
        horizon=STEPS,
        monitor="final",
        score=lambda x, t: abs(x[0]),
        threshold=threshold,
        exact=2 * stats.norm.sf(threshold / math.sqrt(STEPS)),
    )


def runaway(threshold):
    """Brownian motion gains a drift, for good, at a rare failure."""
    return _failing(threshold, drift=5.0, sigma=1.0, repair=0.0)


def noisy_spells(threshold):
    """Brownian motion is three times as volatile from a rare failure to its repair."""
    return _failing(threshold, drift=0.0, sigma=3.0, repair=2.0)


def _failing(threshold, drift, sigma, repair):
    """Given the number of steps that it takes while failed, the path's end is Gaussian."""
    drifts, sigmas, rates = (0.0, drift), (1.0, sigma), ((-FAILURE, FAILURE), (repair, -repair))
    switches, law = linalg.expm(np.array(rates) * DT), np.zeros((STEPS + 1, 2))
    law[0, 0] = 1  # by failed steps and mode
    for _ in range(STEPS):
        law = np.c_[law[:, 0], np.roll(law[:, 1], 1)] @ switches
    failed = DT * np.arange(STEPS + 1)
    ends = stats.norm(drift * failed, np.sqrt(STEPS * DT + (sigma**2 - 1) * failed))
    return rb.SwitchingDiffusion(
        drift=lambda x, t, mode: (drifts[mode],),
        diffusion=lambda x, t, mode: (sigmas[mode],),
        rates=lambda x, t, mode: rates[mode],
        start=(0.0,),
        dt=DT,
        horizon=STEPS * DT,
        monitor="final",
        score=lambda x, t, mode: x[0],
        threshold=threshold,
        exact=float(law.sum(axis=1) @ ends.sf(threshold)),
    )
