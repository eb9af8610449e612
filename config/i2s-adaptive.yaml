# Levels from a pilot run, as in section 2.3 of the I2S paper, at the N of Table 2.
name: i2s-adaptive
seed: 1
seeds: 250
n: 3000
models:
  - name: brownian_bridge
    barrier: [2, 4]
methods:
  - name: splitting
    levels: adaptive
    pilot: 100
  - name: i2s
    levels: adaptive
    pilot: 100
    alpha: 0.05
