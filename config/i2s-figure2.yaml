# Figure 2 of the I2S paper: the rSTD against alpha.
name: i2s-figure2
seed: 1
seeds: 250
n: 1000
models:
  - name: brownian_bridge
    barrier: [3, 4]
methods:
  - name: splitting
    levels: equal
  - name: i2s
    levels: equal
    alpha: [0, 0.05, 0.1, 0.15, 0.2, 0.225, 0.25, 0.275, 0.3]
paper: figure2
