"""How many agents answer 80% of 1,200 calls an hour within 20 seconds, and lose under 3%.

Times are in minutes. A call takes 5 on average, and a caller hangs up after 2 on average.
"""

import psa_dist as psa

centre = psa.CommonQueue(queues=1, service_rate=1 / 5, patience=2)
targets = [f"p_wait_above:{20 / 60} <= 20%", "p_abandon < 3%"]
sizing = psa.size(centre, targets, arrival_rate=1200 / 60)
print(sizing.verdict)

model = sizing.model
busy_day = psa.solve(model, loads=1.1).at(1.1)
print(f"share of callers lost at load 1.1: {busy_day['p_abandon'].value:.4f}")
