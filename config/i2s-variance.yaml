# Theorem 1 of the I2S paper: the variance and the law of the errors as N grows.
name: i2s-variance
seed: 1
seeds: 250
n: [100, 300, 1000, 3000, 10000, 30000]
models:
  - name: brownian_bridge
    barrier: [2, 4]
methods:
  - name: splitting
    levels: equal
  - name: i2s
    levels: equal
    alpha: 0.05
paper: [variance, qq]
