# Every method, with no options, on every kind of model. The answers are near 1e-8.
name: methods
seed: 1
seeds: 100
n: 2000
models:
  - name: brownian_bridge
    barrier: 3
    scheme: euler  # so that all the methods count their cost in steps
    dt: 0.005
    monitor: discrete
  - name: ornstein_uhlenbeck
    threshold: 4.2
  - name: ornstein_uhlenbeck_escape
    threshold: 4.5
  - name: double_well
    sigma: 0.17
    dt: 0.05
  - name: gaussian_walk
    threshold: 18
  - name: exponential_walk
    a: 40
    b: 0.58
  - name: mm1_queue
    threshold: 27
    monitor: [discrete, steady]
  - name: tandem_queue
    threshold: 27
  # A warning. The first queue is the slow one, so the second's length is a misleading score.
  - name: tandem_queue
    threshold: 15
    service1: 2
    service2: 4
methods:
  - name: [crude, splitting, i2s, ips, branching, restart, ams, weighted_ensemble]
  - name: [importance_sampling, sis]
