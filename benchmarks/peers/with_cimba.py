"""Cimba, compiled by Numba. Stores and direct draws measured quicker than containers and declared inputs."""

import cimba as cb


class MM1(cb.Model):
    queue: cb.Store[float]
    left: cb.Output[float]
    time_inside: cb.Output[float]

    @cb.process
    def source(self) -> None:
        while True:
            cb.hold(cb.random.exponential(1 / 0.9))
            self.queue.put(cb.now())

    @cb.process
    def server(self) -> None:
        self.left = self.time_inside = 0.0
        while True:
            arrived = self.queue.get()
            cb.hold(cb.random.exponential(1.0))
            self.left += 1
            self.time_inside += cb.now() - arrived


class ThreeStations(cb.Model):
    first: cb.Store[float]
    second: cb.Store[float]
    third: cb.Store[float]
    left: cb.Output[float]
    time_inside: cb.Output[float]

    @cb.process
    def source(self) -> None:
        while True:
            cb.hold(cb.random.erlang(2, 0.5))  # the mean of one phase
            self.first.put(cb.now())

    @cb.process
    def first_server(self) -> None:
        while True:
            arrived = self.first.get()
            cb.hold(cb.random.erlang(2, 0.35))
            self.second.put(arrived)

    @cb.process
    def second_server(self) -> None:
        while True:
            arrived = self.second.get()
            cb.hold(0.6)
            self.third.put(arrived)

    @cb.process
    def third_server(self) -> None:
        self.left = self.time_inside = 0.0
        while True:
            arrived = self.third.get()
            cb.hold(cb.random.uniform(0.2, 1.2))
            self.left += 1
            self.time_inside += cb.now() - arrived


def mm1(until: float, seed: int) -> tuple[int, float]:
    return _run(MM1(), until, seed)


def three_stations(until: float, seed: int) -> tuple[int, float]:
    return _run(ThreeStations(), until, seed)


def _run(model: cb.Model, until: float, seed: int) -> tuple[int, float]:
    outputs = cb.Experiment(model, window=cb.Window(duration=until), seed=seed).run(workers=1)[model]
    left = outputs.left.values.item()
    return int(left), outputs.time_inside.values.item() / left
