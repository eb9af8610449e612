"""The catalogue's queues.

They are uniformised: a step is an arrival or a service, with chances in proportion to the rates,
and one that cannot take place changes nothing. So steps average as time does.
"""

import math

from rarebench import checks
from rarebench.models.kinds import Chain
from rarebench.models.origin import catalogued

Lengths = tuple[float, ...]


def mm1_queue(threshold: int, load: float = 0.5, monitor: str = "discrete") -> Chain:
    """An M/M/1 queue holds `threshold` customers before it empties.

    The busy cycle starts with one customer. With monitor="steady" the queue starts empty and runs
    for ever, and the answer is the share of time with at least `threshold` customers.
    """
    load = checks.positive("load", load)
    steady = checks.one_of("monitor for a queue", monitor, ("discrete", "steady")) == "steady"
    if steady and load >= 1:
        raise ValueError(f"a queue has a steady state only at a load below 1, not at {load}")
    arrives = load / (1 + load)
    model = Chain(
        step=lambda x, t, z, u: (x[0] + 1 if u[0] < arrives else max(x[0] - 1, 0),),
        uniforms=1,
        start=(0 if steady else 1,),
        stop=None if steady else lambda x, t: x[0] == 0,
        monitor=monitor,
        score=lambda x, t: x[0],
        threshold=checks.whole("threshold", threshold),
    )
    return catalogued(model, "mm1_queue", load=load)


def tandem_queue(
    threshold: int,
    arrival: float = 1.0,
    service1: float = 4.0,
    service2: float = 2.0,
    capacity: int | None = None,
    count: str = "second",
    until: str = "system",
) -> Chain:
    """Two queues in series: the second, or their total, reaches the threshold.

    `count` is "second" or "total". With until="system" a path runs from (1, 0) until both queues
    are empty; with "second", from (0, 1) until the second is. Each queue holds at most `capacity`:
    a full first queue loses its arrivals, and a full second one halts the first server.
    """
    arrival = checks.positive("arrival", arrival)
    service1 = checks.positive("service1", service1)
    service2 = checks.positive("service2", service2)
    total = checks.one_of("count", count, ("second", "total")) == "total"
    system = checks.one_of("until", until, ("system", "second")) == "system"
    room = math.inf if capacity in (None, math.inf) else checks.whole("capacity", capacity)
    if checks.whole("threshold", threshold) > (2 * room if total else room):
        raise ValueError(f"queues of capacity {room} can never reach the threshold {threshold}")

    def step(x: Lengths, t: int, z: tuple[()], u: tuple[float]) -> Lengths:
        first, second = x
        event = u[0] * (arrival + service1 + service2)
        if event < arrival:
            return min(first + 1, room), second
        if event < arrival + service1:
            return (first - 1, second + 1) if first > 0 and second < room else (first, second)
        return first, max(second - 1, 0)

    model = Chain(
        step=step,
        uniforms=1,
        start=(1, 0) if system else (0, 1),
        stop=(lambda x, t: x[0] + x[1] == 0) if system else (lambda x, t: x[1] == 0),
        score=(lambda x, t: x[0] + x[1]) if total else (lambda x, t: x[1]),
        threshold=threshold,
    )
    rates = (arrival, service1, service2)
    return catalogued(model, "tandem_queue", rates=rates, capacity=room, count=count, until=until)
