# `auto` on every kind of model: how often its interval holds the exact answer, and at what cost.
name: auto
seed: 1
seeds: 100
n: 1000
grids:
  - models:
      - name: auto.py:euler_bridge
      - name: ornstein_uhlenbeck
        threshold: 5
      - name: rp111
    methods:
      - name: auto
        rtol: 0.02
  - models:
      - name: auto.py:two_sided_walk
      - name: tandem_queue
        threshold: 20
        service1: 2
        service2: 4
      - name: switching_diffusion
      - name: mm1_queue
        threshold: 20
        monitor: steady
      - name: exponential_walk
        a: 15
        b: 1
      - name: stairs
    methods:
      - name: auto
        rtol: 0.1
  - models:
      - name: auto.py:simulated_queue
    methods:
      - name: auto
        rtol: 0.2
