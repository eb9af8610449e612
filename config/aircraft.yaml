# The risk of a conflict from 1e-3 down to 1e-12, and what rare switches do to plain splitting.
name: aircraft
seed: 1
seeds: 10
n: 4000
grids:
  - models:
      - name: parallel_routes
        spacing: [7.75, 8.5, 9.25, 10, 10.5]
    methods:
      - name: [crude, splitting, ams, sis]
  - models:
      - name: hybrid_routes
        spacing: [8, 9, 12, 15, 17]
    methods:
      - name: [splitting, hybrid]
  - models:
      - name: crossing_routes
        miss: [10, 12.5, 15, 17]
    methods:
      - name: [splitting, weighted_ensemble]
  - n: 10000
    models:
      - name: switching_diffusion
        threshold: [2, 3, 4]
    methods:
      - name: splitting
      - name: hybrid
        variant: [per_mode, marginal, aggregate]
paper: aircraft
