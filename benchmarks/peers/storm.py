"""python -m benchmarks.peers.storm QUEUES LOAD LONGEST SPREAD sorted|counts [sound]

Storm gets the lumped chain, with the same jockeying at the spread as our cap. A state is either
the sorted queue lengths, or for each length the number of longer queues, which builds faster.
Its iterative solver without guarantees was the fastest that we tried; "sound" is its default.
That solver is GMRES, whose precision stormpy cannot set. Its error reaches 5e-6 at 10 queues.
"""

import sys
import tempfile
from pathlib import Path

import stormpy


def by_counts(queues, rate, longest, spread):
    """Variables with their bounds, and (guard, rate, variable, step) for each move."""
    x = [str(queues), *(f"x{i}" for i in range(longest)), *["0"] * (spread + 1)]
    moves = []
    for i in range(1, longest + 1):
        below, own, above = x[i - 1 : i + 2]
        stuck = f"({own}={queues} & {x[i + spread]}>0)"
        moves.append((f"{below}={queues} & {own}<{queues}", rate, own, "+1"))
        moves.append((f"{own}>{above} & !{stuck}", f"{own}-{above}", own, "-1"))
        if i + spread <= longest:
            moves.append((f"{own}>{above} & {stuck}", f"{own}-{above}", x[i + spread], "-1"))
    return dict.fromkeys(x[1 : longest + 1], queues), moves


def by_sorted_lengths(queues, rate, longest, spread):
    n = [str(longest), *(f"n{j}" for j in range(queues)), "0"]
    first, last = n[1], n[queues]

    def as_long_as(name):
        return "+".join(f"({other}={name}?1:0)" for other in n[1:-1])

    at_cap, moves = f"({first}-{last}={spread} & {last}>0)", []
    for before, own, after in zip(n, n[1:], n[2:], strict=False):
        moves.append((f"{own}={last} & {before}>{own}", rate, own, "+1"))
        moves.append((f"{own}>{after} & !({own}={last} & {at_cap})", as_long_as(own), own, "-1"))
        moves.append((f"{own}>{after} & {own}={first} & {at_cap}", as_long_as(last), own, "-1"))
    return dict.fromkeys(n[1:-1], longest), moves


def program_of(variables, moves, reward):
    lines = [
        "ctmc module queues",
        *(f"{name} : [0..{most}] init 0;" for name, most in variables.items()),
        *(f"<> {guard} -> {rate} : ({name}'={name}{step});" for guard, rate, name, step in moves),
        f"endmodule rewards true : {reward}; endrewards",
    ]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "queues.prism")
        path.write_text("\n".join(lines))
        return stormpy.parse_prism_program(str(path))


def mean_customers(variables, moves, is_sound):
    program = program_of(variables, moves, "+".join(variables))
    formulas = stormpy.parse_properties("R=? [LRA]", program)
    model = stormpy.build_model(program, formulas)
    options = {
        "only_initial_states": True,
        "environment": None if is_sound else stormpy.Environment(),
    }
    return stormpy.model_checking(model, formulas[0], **options).get_value(model.initial_states[0])


if __name__ == "__main__":
    queues, load, longest, spread, form, *sound = sys.argv[1:]
    describe = {"sorted": by_sorted_lengths, "counts": by_counts}[form]
    rate = int(queues) * float(load)
    print(mean_customers(*describe(int(queues), rate, int(longest), int(spread)), bool(sound)))
