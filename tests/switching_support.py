"""Switching diffusions with known answers."""

import numpy as np
from scipy.linalg import expm

import rarebench as rb

LOAD, SIGMA = (0, 1, 3), (0.3, 0.4, 0.5)
RATES = ((0, 1e-4, 0), (1, 0, 1e-3), (0, 0.5, 0))
PLANT = {2: 2.398766e-7, 3: 5.550819e-8, 4: 2.950300e-10}  # by quadrature, apart from rarebench


def plant(threshold=3, **changes):
    fields = {
        "drift": lambda x, t, mode: (LOAD[mode] - x[0],),
        "diffusion": lambda x, t, mode: (SIGMA[mode],),
        "rates": lambda x, t, mode: RATES[mode],
        "start": (0.0,),
        "dt": 0.01,
        "horizon": 5.0,
        "monitor": "discrete",
        "score": lambda x, t, mode: x[0],
        "threshold": threshold,
    }
    return rb.SwitchingDiffusion(**fields | changes)


def jumps(table, **changes):
    """The mode alone, which reaches the last one by the time 1. Gives the probability too."""
    table = np.array(table, float)
    fields = {
        "drift": lambda x, t, mode: (0.0,),
        "diffusion": lambda x, t, mode: (0.0,),
        "rates": lambda x, t, mode: table[mode],
        "horizon": 1.0,
        "dt": 0.02,
        "score": lambda x, t, mode: mode,
    }
    model = plant(len(table) - 1, **fields | changes)
    return model, expm(table - np.diag(table.sum(axis=1)))[0, -1]


def two_noises(rare, threshold, **changes):
    """Brownian motion on [0, 1], whose sigma is 2 with the chance `rare`, and else 1."""
    fields = {
        "drift": lambda x, t, mode: (0.0,),
        "diffusion": lambda x, t, mode: (1.0 + mode,),
        "rates": lambda x, t, mode: (0, 0),
        "start_mode": (1 - rare, rare),
        "horizon": 1.0,
        "dt": 0.1,
        "monitor": "continuous",
    }
    return plant(threshold, **fields | changes)
