"""A server that always works on the longer of two queues, one of them with quick jobs."""

import psa_dist as psa

model = psa.LongestQueue(arrival_rates=[1, 1], service_rates=[4, 1])
solution = psa.solve(model, loads=[0.5, 0.9])
print(solution)
print(f"mean length of queue 1 at load 0.9: {solution.at(0.9)['mean_queue_length:1'].value:.3f}")
