# Table 1 of the I2S paper: the N at which splitting matches I2S.
name: i2s-table1
seed: 1
seeds: 250
n: [5000, 7500, 10000, 12500]
models:
  - name: brownian_bridge
    barrier: 4
methods:
  - name: splitting
    levels: equal
  - name: i2s
    levels: equal
    alpha: 0.05
paper: table1
