# Figure 1 of the I2S paper: the rSTD against the barrier.
name: i2s-figure1
seed: 1
seeds: 250
n: 1000
models:
  - name: brownian_bridge
    barrier: [2, 2.4, 2.8, 3.1, 3.4, 3.7, 4]
methods:
  - name: splitting
    levels: equal
  - name: i2s
    levels: equal
    alpha: 0.05
paper: figure1
