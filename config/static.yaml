# Accuracy per call: every static method, with no options, on the static problems.
name: static
seed: 1
seeds: 50
n: 10000
models:
  - name: linear
    dimension: [10, 100]
  - name: [rp22, four_branches, rp28, rp54, rp63, rp111, stairs, plateau]
methods:
  - name: [crude, subset, cross_entropy, importance_sampling]
