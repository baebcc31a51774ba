"""Two old hosts and one that is twice as fast: how much does the routing rule matter?"""

import psa_dist as psa

for routing in ("random", "choices", "least-delay"):
    model = psa.LoadBalancer(service_rates=[1, 1, 2], routing=routing)
    response = psa.solve(model, loads=0.6, measures="mean_sojourn").at(0.6)["mean_sojourn"]
    print(f"mean response time with routing {routing}: {response.value:.3f}")
