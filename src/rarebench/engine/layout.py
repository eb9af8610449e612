"""A particle's row. Worker processes need this without the compiler that `particles` brings."""

# The columns of a particle, and the rows of a block of lanes. Any tallies follow the state.
CLOCK, PEAK, FATE, STATE = range(4)
# The values of FATE.
RUNNING, ENDED, FAULTY, ENDLESS = range(4)
HIGHEST = 1e300  # of the peaks that do not stand for the event
