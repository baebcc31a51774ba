"""The 2x2 clocked switch. One solve gives the whole curve."""

import psa_dist as psa

solution = psa.solve(psa.ClockedSwitch(), loads=0.9)
for load in (0.3, 0.6, 0.9):
    print(f"correlation at load {load}: {solution.at(load)['correlation:1,2'].value:.3f}")
