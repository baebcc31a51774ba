"""Two stations, whose workers help each other while their own line is empty."""

import psa_dist as psa


def arrival_rate(lengths, j):
    return (1.0, 0.6)[j]


def departure_rate(lengths, j):
    return 1.5 if lengths[1 - j] == 0 else 1.0


model = psa.CustomModel(
    queues=2,
    arrival_rate=arrival_rate,
    departure_rate=departure_rate,
    own_measures={"p_both_busy": lambda lengths: min(lengths) > 0},
)
solution = psa.solve(model, loads=[0.5, 0.9])  # a pilot run finds the stability limit
try:
    solution.at(1.3)
except psa.InputError as refusal:
    print(refusal)
print(f"both busy at load 0.9: {solution.at(0.9)['p_both_busy'].value:.3f}")
