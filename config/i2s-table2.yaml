# Table 2 of the I2S paper, on Euler steps and on exact passages.
name: i2s-table2
seed: 1
seeds: 250
n: 3000
models:
  - name: brownian_bridge
    barrier: [2, 2.8, 3.4, 4]
    scheme: euler
    dt: 0.001
    monitor: discrete
  - name: brownian_bridge
    barrier: [2, 2.8, 3.4, 4]
methods:
  - name: splitting
    levels: equal
  - name: i2s
    levels: equal
    alpha: 0.05
paper: table2
