"""python -m benchmarks.peers.scipy_timeline QUEUES LONGEST SPREAD INTERVAL LOAD [LOAD ...]

SciPy's `expm_multiply` on the chain that Storm gets, which our generator builds for it. One more
component integrates the shortest queue. It prints the mean wait of each interval.
"""

import sys

import numpy as np
from scipy.sparse import bmat, csr_array, diags_array
from scipy.sparse.linalg import expm_multiply

import psa_dist as psa
from psa_dist.systems.generator import generator


def waits(queues, longest, spread, interval, loads):
    chain = psa.ShortestQueue(queues=queues)._chain(spread)
    found = generator(chain, range(chain.lattice.size(queues * longest)))
    shortest = csr_array(found.states.lengths.min(axis=1)[None] / interval)
    law = np.eye(1, len(found.states) + 1)[0]
    for load in loads:
        rates = found.at(load) + diags_array(found.flow_out(load))  # arrivals at the top are lost
        whole = bmat([[rates.T, None], [shortest, csr_array((1, 1))]], format="csr")
        law = expm_multiply(interval * whole, law)
        yield law[-1]
        law[-1] = 0


if __name__ == "__main__":
    interval, *loads = map(float, sys.argv[4:])
    print(*waits(*map(int, sys.argv[1:4]), interval, loads))
