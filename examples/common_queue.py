"""What four servers gain from sharing one line."""

import psa_dist as psa

for model in (psa.ShortestQueue(queues=4), psa.CommonQueue(queues=4)):
    wait = psa.solve(model, loads=0.8, measures="mean_wait").at(0.8)["mean_wait"]
    print(f"mean wait, {model.kind}: {wait.value:.3f}")
