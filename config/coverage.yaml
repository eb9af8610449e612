# How often a single run's interval holds the exact answer, and whether its status tells.
# A model or a size that costs a method much has a grid of its own, to keep the study short.
name: coverage
seed: 1
seeds: 300
paper: coverage
grids:
  - n: [100, 30000]
    methods: [{name: crude}]
    models:
      - {name: mm1_queue, threshold: 8}
      - {name: exponential_walk, a: 40, b: 0.5}
      - {name: stairs}
  - n: [100, 1000, 10000]
    methods: [{name: [splitting, i2s, ams, branching, restart]}]
    models:
      - &queue {name: mm1_queue, threshold: 12}
      - &two_sided {name: "closed_forms.py:two_sided", threshold: 11}
      - &diffusion {name: ornstein_uhlenbeck, threshold: 3, dt: 0.1}
  - n: [100, 3000]
    methods: [{name: [ips, weighted_ensemble]}]
    models: [*queue, *two_sided, *diffusion]
  - n: 30000
    methods: [{name: [ips, weighted_ensemble]}]
    models: [*two_sided]
  - n: [100, 30000]
    methods: &tilting [{name: [importance_sampling, sis]}]
    models: [{name: gaussian_walk, threshold: 15}]
  - n: 300
    methods: *tilting
    models: [*queue, *diffusion]
  - n: 1000
    methods: [{name: importance_sampling}]
    models: [*two_sided]
  - n: [100, 1000]
    methods: [{name: restart}]
    models: [{name: mm1_queue, threshold: 12, monitor: steady}]

  # The first queue is the slow one, so the second's length is a misleading score.
  - n: 30000
    methods: [{name: [splitting, i2s, ams, branching]}]
    models: [&misleading {name: tandem_queue, threshold: 20, service1: 2, service2: 4}]
  - n: 3000
    methods: [{name: [splitting, restart]}]
    models: [*misleading]

  # Plain paths never make these switches.
  - n: 1000
    methods: [{name: [splitting, hybrid]}]
    models: [{name: switching_diffusion}]
  - n: [100, 3000]
    methods: [{name: hybrid}]
    models:
      - &runaway {name: "closed_forms.py:runaway", threshold: 6}
      - {name: "closed_forms.py:noisy_spells", threshold: 7}
  - n: 10000
    methods: [{name: [splitting, hybrid]}]
    models: [*runaway]

  - n: [100, 1000, 30000]
    methods: [{name: subset}]
    models: &static [{name: [rp111, stairs]}, {name: linear, dimension: 2}]
  - n: 100
    methods: &mixtures [{name: [cross_entropy, importance_sampling]}]
    models: *static
  - n: 3000
    methods: *mixtures
    models: [{name: rp111}]
  - n: 30000
    methods: *mixtures
    models: [{name: stairs}]

  # The study `auto` has the models on which its pilots take longer.
  - n: 1000
    methods: [{name: auto, rtol: 0.1}]
    models: [{name: [rp111, stairs]}, {name: mm1_queue, threshold: 8}, *runaway]
