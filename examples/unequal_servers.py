"""An old and a new machine. Ties can go to either one, or nearly always to the new one."""

import psa_dist as psa

for weights in ([1, 1000], [1, 1]):
    model = psa.ShortestQueue(service_rates=[0.4, 0.6], weights=weights)
    wait = psa.solve(model, loads=0.7).at(0.7)["mean_wait"]
    print(f"mean wait with weights {weights}: {wait.value:.3f}")
