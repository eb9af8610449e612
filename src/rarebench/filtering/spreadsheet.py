def read_measurements(*a): pass
