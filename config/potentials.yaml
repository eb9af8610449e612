# Tables 2 to 4 of the paper on optimal potentials, and such potentials on the bridge.
name: potentials
seed: 1
seeds: 200
grids:
  # Table 2
  - n: 200000
    models:
      - name: exponential_walk
        a: [40, 35]
        b: [0.308723468, 0.426991284, 0.512215057, 0.58006227]  # √ln(1 + k/10) for k = 1 to 4
    methods:
      - name: ips
        log_potential: optimal
  # Table 3
  - n: 100000
    models:
      - name: gaussian_walk
        threshold: [12.64911064, 15.8113883, 18.97366596, 22.13594362]  # k √10 for k = 4 to 7
    methods:
      - name: ips
        log_potential: chernoff
  # Table 4
  - n: 2000
    models:
      - name: gaussian_walk
        threshold: 15
    methods:
      - name: ips
        log_potential: exponential
        tilt: 1.1
      - name: ips
        log_potential: [chernoff, optimal]
  # The I2S paper's hardest case
  - n: 10000
    models:
      - name: brownian_bridge
        barrier: 4
    methods:
      - name: ips
        levels: equal
        log_potential: optimal
paper: potentials
