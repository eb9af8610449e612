# Run this with: rarebench run study.yaml
# A list is an axis of the grid. `rarebench list` shows the methods and the catalogue's models.
name: reservoir  # the results go to results/reservoir/
seed: 1
seeds: 30        # independent runs of each cell
n: 2000          # particles in each run
models:
  - name: model.py:reservoir
    height: [2.5, 3.5]
methods:
  - name: splitting
  - name: i2s
    alpha: 0.05
