# Theorem 1 of the I2S paper: the variance and the law of the errors as N grows.
name: i2s-variance
seed: 1
seeds: 250
n: [100, 400, 1600, 6400, 30000]  # 30000 is over 20 V in every cell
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
