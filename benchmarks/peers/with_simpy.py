"""SimPy, with a process for each server and a store before it: quicker than a process for each customer."""

import random
from collections.abc import Callable, Generator
from functools import partial

import simpy

Draw = Callable[[], float]


def mm1(until: float, seed: int) -> tuple[int, float]:
    rng = random.Random(seed)
    return _tandem(partial(rng.expovariate, 0.9), [partial(rng.expovariate, 1.0)], until)


def three_stations(until: float, seed: int) -> tuple[int, float]:
    rng = random.Random(seed)

    def erlang2(mean: float) -> Draw:
        # Two exponentials take less time than one `gammavariate`.
        return lambda: rng.expovariate(2 / mean) + rng.expovariate(2 / mean)

    return _tandem(erlang2(1.0), [erlang2(0.7), lambda: 0.6, partial(rng.uniform, 0.2, 1.2)], until)


def _tandem(interval: Draw, services: list[Draw], until: float) -> tuple[int, float]:
    env = simpy.Environment()
    stores = [simpy.Store(env) for _ in services]
    left, time_inside = 0, 0.0

    def source() -> Generator:
        while True:
            yield env.timeout(interval())
            stores[0].put(env.now)

    def leave(arrived: float) -> None:
        nonlocal left, time_inside
        left += 1
        time_inside += env.now - arrived

    def server(store: simpy.Store, service: Draw, send: Callable[[float], object]) -> Generator:
        while True:
            arrived = yield store.get()
            yield env.timeout(service())
            send(arrived)

    env.process(source())
    for store, service, send in zip(stores, services, [*(store.put for store in stores[1:]), leave], strict=True):
        env.process(server(store, service, send))
    env.run(until)
    return left, time_inside / left
