"""python -m benchmarks.peers.storm QUEUES LOAD LONGEST SPREAD [METHOD]

Storm gets the lumped chain, with the same jockeying at the spread as our cap: x[i] is the number
of queues longer than i. Of its long-run solvers, the default here was the fastest that met 1e-6.
"""

import sys
import tempfile
from pathlib import Path

import stormpy


def prism_model(queues: int, load: float, longest: int, spread: int) -> str:
    x = [str(queues), *(f"x{i}" for i in range(longest)), *["0"] * (spread + 1)]  # x[i] is x[i + 1]
    lines = ["ctmc", "module queues", *(f"x{i} : [0..{queues}] init 0;" for i in range(longest))]
    for i in range(1, longest + 1):
        below, own, above = x[i - 1 : i + 2]
        lines.append(f"<> {below}={queues} & {own}<{queues} -> {queues * load} : ({own}'={own}+1);")
        is_stuck = f"({own}={queues} & {x[i + spread]}>0)"
        lines.append(f"<> {own}>{above} & !{is_stuck} -> {own}-{above} : ({own}'={own}-1);")
        if i + spread <= longest:
            top = x[i + spread]
            lines.append(f"<> {own}>{above} & {is_stuck} -> {own}-{above} : ({top}'={top}-1);")
    total = "+".join(x[1 : longest + 1])
    return "\n".join([*lines, "endmodule", "rewards", f"true : {total};", "endrewards"])


def mean_customers(queues: int, load: float, longest: int, spread: int, method: str) -> float:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "queues.prism")
        path.write_text(prism_model(queues, load, longest, spread))
        program = stormpy.parse_prism_program(str(path))
    stormpy.set_settings(METHODS[method])
    formulas = stormpy.parse_properties("R=? [LRA]", program)
    model = stormpy.build_model(program, formulas)
    result = stormpy.model_checking(model, formulas[0], only_initial_states=True)
    return result.at(model.initial_states[0])


METHODS = {
    "default": [],
    "distribution": ["--lra:detmethod", "distr"],
    "gauss-seidel": [
        "--lra:detmethod",
        "distr",
        "--eqsolver",
        "native",
        "--native:method",
        "gaussseidel",
    ],
    "value-iteration": ["--lra:detmethod", "vi"],
    "gain-bias": ["--lra:detmethod", "gb", "--eqsolver", "gmm++"],
}

if __name__ == "__main__":
    queues, load, longest, spread, *method = sys.argv[1:]
    print(
        mean_customers(int(queues), float(load), int(longest), int(spread), *method or ["default"])
    )
