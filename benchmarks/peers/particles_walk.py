"""The Gaussian walk in `particles`. For each line of JSON read, one run is made and reported."""

import json
import math
import sys
import time

import numpy as np
import particles


class Walk(particles.FeynmanKac):
    """The potentials so far multiply to exp(tilt · x), and the last one takes that back."""

    def __init__(self, steps, threshold, tilt, rng):
        super().__init__(T=steps)
        self.threshold, self.tilt, self.rng = threshold, tilt, rng

    def M0(self, N):
        return self.rng.standard_normal(N)

    def M(self, t, xp):
        x = self.rng.standard_normal(len(xp))  # twice as fast as the library's own normal law
        x += xp
        return x

    def logG(self, t, xp, x):
        if t == self.T - 1:
            return np.where(x >= self.threshold, -self.tilt * xp, -np.inf)
        return self.tilt * (x if t == 0 else x - xp)

    def time_to_resample(self, smc):
        return True


def run(seed, n, steps, threshold, tilt):
    np.random.seed(seed)  # noqa: NPY002 (the library resamples with the global generator)
    began = time.perf_counter()
    walk = Walk(steps, threshold, tilt, np.random.default_rng(seed))
    smc = particles.SMC(walk, N=n, resampling="multinomial", store_history=False, collect="off")
    smc.run()
    return {"seconds": time.perf_counter() - began, "estimate": math.exp(smc.logLt)}


for line in sys.stdin:
    print(json.dumps(run(**json.loads(line))), flush=True)
