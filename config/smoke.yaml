# A reduced grid that passes through every rule, figure and table.
name: smoke
seed: 1
seeds: 40
n: [200, 800]
models:
  - name: brownian_bridge
    barrier: [1.5, 2]
  - name: brownian_bridge
    barrier: 2
    scheme: euler
    dt: 0.01
    monitor: discrete
methods:
  - name: splitting
    levels: [equal, adaptive]
  - name: i2s
    levels: equal
    alpha: [0.05, 0.15]
paper: [figure1, figure2, table1, table2, variance, qq]
