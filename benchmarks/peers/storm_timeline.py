"""python -m benchmarks.peers.storm_timeline QUEUES LONGEST SPREAD INTERVAL LOAD

Storm's transient analysis of the lumped shortest queues of storm.py, from empty. It prints the mean
wait of those who arrive in the interval, which is the time average of the shortest queue. Storm has
no rates that change with time, so it gets one interval.
"""

import sys

import stormpy

from benchmarks.peers.storm import by_counts, program_of


def mean_wait(queues, longest, spread, interval, load):
    variables, moves = by_counts(queues, queues * load, longest, spread)
    program = program_of(variables, moves, "+".join(f"({x}={queues}?1:0)" for x in variables))
    formulas = stormpy.parse_properties(f"R=? [C<={interval}]", program)
    model = stormpy.build_model(program, formulas)
    found = stormpy.model_checking(model, formulas[0], only_initial_states=True)
    return found.get_value(model.initial_states[0]) / interval


if __name__ == "__main__":
    print(mean_wait(*map(int, sys.argv[1:4]), *map(float, sys.argv[4:])))
