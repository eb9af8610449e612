"""A switching diffusion with a rare failure, and its forward algorithm on a grid."""

import numpy as np
from scipy import linalg, stats

import rarebench as rb

LOAD, SIGMA, DT = (0.0, 2.0, -3.0), (0.5, 0.7, 0.5), 0.05


def generator(failure):
    """Mode 1 is the dangerous failure. Mode 2 is a safe one, which only mode 1 leads to."""
    rates = np.array([[0, failure, 0], [0.3, 0, 1e-3], [0, 0, 0]])
    return rates - np.diag(rates.sum(axis=1))


def plant(failure=1e-7, threshold=3.0, **changes):
    rates = tuple(map(tuple, generator(failure).tolist()))
    fields = {
        "drift": lambda x, t, mode: (LOAD[mode] - x[0],),
        "diffusion": lambda x, t, mode: (SIGMA[mode],),
        "rates": lambda x, t, mode: rates[mode],
        "start": (0.0,),
        "dt": DT,
        "horizon": 4.0,
        "monitor": "discrete",
        "score": lambda x, t, mode: x[0],
        "threshold": threshold,
    }
    return rb.SwitchingDiffusion(**fields | changes)


def forward(model, failure, times, values, sigma):
    """The law of the mode, the mean, the log likelihood and the risk after each measurement."""
    width = 0.02
    x = np.arange(model.threshold - width / 2, -6, -width)
    means = [x + (load - x) * DT for load in LOAD]
    spreads = np.multiply(SIGMA, DT**0.5)
    moves = np.array(
        [stats.norm.pdf(x, m[:, None], s) * width for m, s in zip(means, spreads, strict=True)]
    )
    at_once = np.array(
        [stats.norm.sf(model.threshold, m, s) for m, s in zip(means, spreads, strict=True)]
    )
    switches, steps = linalg.expm(generator(failure) * DT), round(model.horizon / DT)

    chances = [np.zeros_like(at_once)]  # of the event within each number of steps
    for _ in range(steps):
        chances.append(at_once + np.einsum("mij,mj->mi", moves, switches @ chances[-1]))

    start = np.array(model.start_mode) if np.ndim(model.start_mode) else np.eye(3)[model.start_mode]
    first = [
        p * stats.norm.pdf(x, load * DT, s) * width
        for p, load, s in zip(start, LOAD, spreads, strict=True)
    ]
    law, clock, log_likelihood = switches.T @ first, 1, 0.0
    for time, y in zip(times, values, strict=True):
        while clock < round(time / DT):
            law, clock = switches.T @ np.einsum("mi,mij->mj", law, moves), clock + 1
        law = law * stats.norm.pdf(y, x, sigma)
        log_likelihood += np.log(law.sum())
        law /= law.sum()
        yield (
            law.sum(axis=1),
            law.sum(axis=0) @ x,
            log_likelihood,
            (law * chances[steps - clock]).sum(),
        )
