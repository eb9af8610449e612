"""The figures and tables of the I2S paper, with the theory beside the measurements.

D. Jacquemart-Tomi, J. Morio and F. Le Gland, "A combined importance splitting and sampling
algorithm for rare event estimation", Proceedings of the 2013 Winter Simulation Conference.

`potentials` holds the tables of a second paper, which it names. `aircraft` holds the figures of the
application that the papers aim at, and `coverage` those that test the intervals of single runs.
"""
