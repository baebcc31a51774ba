"""Shortest queues at many unequal servers, from direct solves of fleets that are much smaller.

Up to the unit of time, a measure is a smooth and symmetric function of the rates. So its logarithm
is a power series in their moments (moments.py), with the same coefficients for every fleet of that
many servers at that load:

    log f = c + c_2 m_2 + c_3 m_3 + c_4 m_4 + c_22 m_2^2 + ...

A fleet of one large class and a few other servers has few states, and gives one linear equation in
the coefficients. design.py picks such fleets, and weights.py finds the sum of their values that
matches the most of the real fleet's terms. Summing over all subsets of k servers with alternating
signs is another such sum, but it needs k = 2j for the term in m_2^j, where this one needs j.

All small fleets share one schedule of truncations (truncation.py), each two to three times the one
before. The answer is that of the first, plus what each further one changes. A change is small, so
it needs few fleets, and the largest truncation often only two (assessment.py). After each round of
jobs (small.py, rounds.py) the errors decide which fleets to add where (schedule.py).
"""
