"""Two tenants on one link. The first has three quarters of it while both are active."""

import psa_dist as psa

model = psa.CoupledProcessors(arrival_rates=[0.3, 0.5], service_rates=1, weights=[3, 1])
solution = psa.solve(model)  # at the load of these rates
found = solution.at(solution.loads[0])
for tenant in (1, 2):
    print(f"mean sojourn of tenant {tenant}: {found[f'mean_sojourn:{tenant}'].value:.3f}")
