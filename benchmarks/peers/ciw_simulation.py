"""python -m benchmarks.peers.ciw_simulation QUEUES LOAD CUSTOMERS"""

import sys
from statistics import fmean

import ciw


def mean_customers(queues: int, load: float, customers: int) -> float:
    """By Little's law, after a tenth of the run as a warm-up."""
    rate, servers = queues * load, list(range(2, queues + 2))  # node 1 dispatches
    routers = [ciw.routing.LoadBalancing(servers), *(ciw.routing.Leave() for _ in servers)]
    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Exponential(rate), *[None] * queues],
        service_distributions=[ciw.dists.Deterministic(0), *[ciw.dists.Exponential(1)] * queues],
        number_of_servers=[float("inf"), *[1] * queues],
        routing=ciw.routing.NetworkRouting(routers),
    )
    ciw.seed(1)
    simulation, end = ciw.Simulation(network), customers / rate
    simulation.simulate_until_max_time(end)
    served = (r for r in simulation.get_all_records() if r.node > 1 and r.arrival_date > end / 10)
    return rate * fmean(r.exit_date - r.arrival_date for r in served)


if __name__ == "__main__":
    print(mean_customers(int(sys.argv[1]), float(sys.argv[2]), int(sys.argv[3])))
