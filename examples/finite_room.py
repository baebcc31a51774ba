"""Three lines in a room for eight customers. A finite room is stable at any load."""

import psa_dist as psa

solution = psa.solve(psa.ShortestQueue(queues=3, capacity=8), loads=[0.8, 1.0, 1.5])
for load in solution.loads:
    print(f"share turned away at load {load}: {solution.at(load)['p_blocked'].value:.3f}")
