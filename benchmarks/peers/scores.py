"""The vectorised score that rarebench and OpenTURNS are both given."""


def linear(x):
    return x.sum(axis=1) / x.shape[1] ** 0.5
