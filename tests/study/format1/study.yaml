# The files beside this one are what commit b458fef made of it. Never make them again.
name: sample
seed: 7
seeds: 12
n: 200
models:
  - name: brownian_bridge
    barrier: 1.5
methods:
  - name: crude
  - name: i2s
    alpha: 0.05
