"""Ten equal servers, each with its own line: how long is the wait at the shortest?"""

import psa_dist as psa

solution = psa.solve(psa.ShortestQueue(queues=10), loads=[0.7, 0.9])
print(solution)
print(f"mean wait at load 0.9: {solution.at(0.9)['mean_wait'].value:.3f}")
