"""The linear problem in OpenTURNS. For each line of JSON read, one run is made and reported."""

import json
import sys
import time

import numpy as np
import openturns as ot
from scores import linear

ot.TBB.SetThreadsNumber(1)
CHAIN = 10  # a tenth of the points seed the next level, and a block may hold one point of each


def run(seed, n, dimension, beta):
    ot.RandomGenerator.SetSeed(seed)
    score = ot.PythonFunction(dimension, 1, func_sample=lambda x: linear(np.asarray(x))[:, None])
    output = ot.CompositeRandomVector(score, ot.RandomVector(ot.Normal(dimension)))
    event = ot.ThresholdEvent(output, ot.Greater(), beta)

    began = time.perf_counter()
    subset = ot.SubsetSampling(event)
    subset.setBlockSize(n // CHAIN)
    subset.setMaximumOuterSampling(CHAIN)
    subset.setConvergenceStrategy(ot.Null())
    subset.run()
    result = subset.getResult()
    estimate, reach = result.getProbabilityEstimate(), 1.96 * result.getStandardDeviation()
    seconds = time.perf_counter() - began
    return {
        "seconds": seconds,
        "estimate": estimate,
        "ci_low": estimate - reach,
        "ci_high": estimate + reach,
    }


for line in sys.stdin:
    print(json.dumps(run(**json.loads(line))), flush=True)
