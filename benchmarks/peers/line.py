"""python -m benchmarks.peers.line QUEUES LOAD MOST_CUSTOMERS

LINE's CTMC solver does not lump identical queues, so it gets a truncation of the total alone.
"""

import sys

import line_solver as line


def mean_customers(queues: int, load: float, most: int) -> float:
    network = line.Network("shortest queue")
    source, dispatcher = line.Source(network, "arrivals"), line.Router(network, "dispatcher")
    servers = [line.Queue(network, f"queue {j}", line.SchedStrategy.FCFS) for j in range(queues)]
    sink, customers = line.Sink(network, "exit"), line.OpenClass(network, "customers")
    source.setArrival(customers, line.Exp(queues * load))
    network.addLink(source, dispatcher)
    for server in servers:
        server.setService(customers, line.Exp(1))
        network.addLink(dispatcher, server)
        network.addLink(server, sink)
    dispatcher.setRouting(customers, line.RoutingStrategy.JSQ)
    return float(line.SolverCTMC(network, cutoff=most).getAvgQLen().sum())


if __name__ == "__main__":
    print(mean_customers(int(sys.argv[1]), float(sys.argv[2]), int(sys.argv[3])))
