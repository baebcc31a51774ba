"""How many agents answer 80% of 1,200 calls an hour within 20 seconds.

A call takes 5 minutes on average, and a waiting caller hangs up after 1 minute on average.
"""

import psa_dist as psa

centre = psa.CommonQueue(servers=1, service_time="5min", patience="1min")
sizing = psa.size(centre, "service_level:20s >= 80%", arrival_rate="1200/h")
print(sizing.verdict)

model = sizing.model
busy_day = psa.solve(model, loads=1.2, measures=["service_level:20s", "p_abandon"]).at(1.2)
print(f"service level at load 1.2: {busy_day['service_level:20s'].value:.4f}")
print(f"share of callers who hang up: {busy_day['p_abandon'].value:.4f}")
