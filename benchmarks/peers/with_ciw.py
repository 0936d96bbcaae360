"""Ciw, whose networks are described and not programmed."""

import ciw


def mm1(until: float, seed: int) -> tuple[int, float]:
    return _tandem(ciw.dists.Exponential(0.9), [ciw.dists.Exponential(1.0)], until, seed)


def three_stations(until: float, seed: int) -> tuple[int, float]:
    # Ciw's Gamma draws faster than its Erlang, which walks through the phases.
    services = [ciw.dists.Gamma(2, 0.35), ciw.dists.Deterministic(0.6), ciw.dists.Uniform(0.2, 1.2)]
    return _tandem(ciw.dists.Gamma(2, 0.5), services, until, seed)


def _tandem(
    interval: ciw.dists.Distribution, services: list[ciw.dists.Distribution], until: float, seed: int
) -> tuple[int, float]:
    d = len(services)
    network = ciw.create_network(
        arrival_distributions=[interval] + [None] * (d - 1),
        service_distributions=services,
        number_of_servers=[1] * d,
        routing=ciw.routing.NetworkRouting([*(ciw.routing.Direct(to=j) for j in range(2, d + 1)), ciw.routing.Leave()]),
    )
    ciw.seed(seed)
    simulation = ciw.Simulation(network)
    simulation.simulate_until_max_time(until)
    left = [customer.data_records for customer in simulation.nodes[-1].all_individuals]
    return len(left), sum(visits[-1].exit_date - visits[0].arrival_date for visits in left) / len(left)
