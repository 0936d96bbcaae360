"""Speed up a SimPy model of your own: a machine that wears out, breaks down and is repaired.

The machine is overhauled whenever it falls idle, and its wear then carries over from job to job, which `gq.Network`
cannot express. How likely is the backlog to reach 60 jobs before the machine is next idle?
"""

import math
from collections.abc import Generator

import numpy as np
import simpy

import gqsim as gq

LEVEL = 60
ARRIVAL = gq.Exponential(rate=0.5)
SERVICE = gq.Exponential(rate=1.0)
UPTIME = gq.Erlang(shape=2, mean=10.0)
REPAIR = gq.Exponential(rate=1.0)


def failure_tilt(s: float) -> float:
    """The u at which shorter uptimes balance longer repairs: M_uptime(-u) M_repair(s) = 1."""
    return UPTIME.shape / UPTIME.mean * math.expm1(REPAIR.log_mgf(s) / UPTIME.shape)


# In the long run, the repairs that fall within a job turn its log M(s) into log M_service(s + u).
S = gq.cramer_root(ARRIVAL, lambda s: SERVICE.log_mgf(s + failure_tilt(s)))
U = failure_tilt(S)


def busy_period(draws: gq.Draws) -> bool:
    """An ordinary SimPy model, but for its times, which come from `draws` with a tilt."""
    env = simpy.Environment()
    overflow = env.event()
    backlog = 1

    def arrivals() -> Generator:
        nonlocal backlog
        while backlog < LEVEL:
            yield draws.timeout(env, ARRIVAL, tilt=-S)
            backlog += 1
        overflow.succeed(True)

    def machine() -> Generator:
        nonlocal backlog
        failure = draws.timeout(env, UPTIME, tilt=-U)
        while backlog:
            work = draws.time(SERVICE, tilt=S + U)
            started = env.now
            while failure in (yield env.timeout(work) | failure):
                work -= env.now - started
                yield draws.timeout(env, REPAIR, tilt=S)
                failure = draws.timeout(env, UPTIME, tilt=-U)
                started = env.now
            backlog -= 1
        overflow.succeed(False)

    env.process(arrivals())
    env.process(machine())
    return env.run(until=overflow)


def exact() -> float:
    """The same probability from the Markov chain of the backlog and the machine's state: new, worn or down."""
    wear = UPTIME.shape / UPTIME.mean
    changes = np.array([[0, wear, 0], [0, 0, wear], [REPAIR.rate, 0, 0]])
    up, down = ARRIVAL.rate * np.eye(3), SERVICE.rate * np.diag([1.0, 1.0, 0.0])
    staying = np.diag((changes + up + down).sum(axis=1)) - changes
    # step[i, j]: from this backlog in state i, the next backlog up is reached before 0, and in state j.
    step, reach = np.zeros((3, 3)), np.eye(3)
    for _ in range(1, LEVEL):
        step = np.linalg.solve(staying - down @ step, up)
        reach = reach @ step
    return float(reach[0].sum())


if __name__ == "__main__":
    print(gq.accelerate(busy_period, rtol=0.1, rng=1))
    print(f"\nExact: {exact():.4g}")
