"""Two output buffers in discrete time. A multicast burst brings two packets to each."""

import psa_dist as psa

model = psa.Slotted(batches=[[0, 0], [1, 0], [0, 1], [2, 2]], probabilities=[0.4, 0.2, 0.15, 0.25])
solution = psa.solve(model)  # at the load of this law
print(solution)
print(f"correlation: {solution.at(solution.loads[0])['correlation:1,2'].value:.3f}")
