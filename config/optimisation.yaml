# How often each minimiser finds the global minimum, at equal calls. A point of `crude` is one
# whole search, so `mean` is the rate of success in n searches, with its binomial interval.
name: optimisation
seed: 1
seeds: 1
n: 20
models:
  - name: optimisation.py:search
    function: [rastrigin, rotated_rastrigin, ackley, griewank, schwefel, michalewicz]
    dimension: [2, 6]
    calls: [2000, 20000]  # per coordinate
    minimiser: [splitting, cross_entropy]
methods:
  - name: crude
