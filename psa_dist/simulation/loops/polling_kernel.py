"""The events of a polling system, whose times are phase-type or constant.

Law j is the service time at queue j, and law `queues + j` the switch-over time away from it.
"""

import numpy as np

from psa_dist.direct.jit import compiled

CYCLIC, RANDOM, LONGEST = range(3)
GATED = -1.0  # In place of a limit on the services of one visit.
IDLE = -1  # In place of a queue, while no queue has customers or a switch-over time.


@compiled
def run_polling(
    random: np.random.Generator,
    events: int,
    arriving: np.ndarray,
    buffers: np.ndarray,
    limits: np.ndarray,
    staying: np.ndarray,
    routing: int,
    constants: np.ndarray,
    starts: np.ndarray,
    rates: np.ndarray,
    steps: np.ndarray,
    lengths: np.ndarray,
    server: tuple[int, float, float],
    sums: np.ndarray,
    snapshots: np.ndarray,
    times: np.ndarray,
) -> tuple[int, float, float]:
    """`server` is its queue, the services that its visit still allows, and its time to go.

    It switches over if none are allowed. A total's row of `sums` gains the time, the admitted
    arrival rate over that time, and the departures. A snapshot has the lengths and then the queue
    in service or -1, at a moment drawn evenly from its share of the events, which lasts `times`.
    """
    queues, (queue, allowed, left) = len(lengths), server
    total, rate, every = lengths.sum(), arriving.sum(), events // len(snapshots)
    admitted = (arriving * (lengths < buffers)).sum()
    gap = random.standard_exponential() / rate
    for row in range(len(snapshots)):
        # The state at one event in `every`, weighted by how long it lasts, is without bias.
        chosen = int(random.random() * every)
        for event in range(every):
            time = min(gap, left)
            if event == chosen:
                for j in range(queues):
                    snapshots[row, j] = lengths[j]
                snapshots[row, queues], times[row] = queue if allowed else -1, time
            sums[total, 0] += time
            sums[total, 1] += time * admitted
            arrives, gap, left = gap < left, gap - time, left - time
            if arrives:
                gap, draw, j = random.standard_exponential() / rate, random.random() * rate, 0
                while j < queues - 1 and draw >= arriving[j]:
                    draw, j = draw - arriving[j], j + 1
                if lengths[j] >= buffers[j]:
                    continue
                lengths[j] += 1
                total += 1
                admitted -= arriving[j] * (lengths[j] >= buffers[j])
                if total == len(sums):
                    return queue, allowed, left
                if queue != IDLE:
                    continue
                queue, visits = j, True
            elif allowed:
                sums[total, 2] += 1
                admitted += arriving[queue] * (lengths[queue] >= buffers[queue])
                lengths[queue] -= 1
                total -= 1
                stays = lengths[queue] and (staying[queue] == 1 or random.random() < staying[queue])
                allowed = allowed - 1 if stays else 0.0
                visits = not allowed and constants[queues + queue] == 0
            else:
                visits = True
            if visits:
                if not arrives:
                    queue = _next_stop(random, routing, queue, lengths, constants)
                allowed = 0.0
                if queue != IDLE and lengths[queue]:
                    allowed = float(lengths[queue]) if limits[queue] == GATED else limits[queue]
            if queue == IDLE:
                left = np.inf
                continue
            law = queue if allowed else queues + queue
            left = constants[law]
            if left < 0:
                left, stage, draw = 0.0, 0, random.random()
                while draw >= starts[law, stage]:
                    stage += 1
                while stage >= 0:
                    left += random.standard_exponential() / rates[law, stage]
                    move, draw = 0, random.random() if steps[law, stage, 0, 0] < 1 else 0.0
                    while draw >= steps[law, stage, move, 0]:
                        move += 1
                    stage = int(steps[law, stage, move, 1])
    return queue, allowed, left


@compiled
def _next_stop(
    random: np.random.Generator,
    routing: int,
    queue: int,
    lengths: np.ndarray,
    constants: np.ndarray,
) -> int:
    """Queues that would be passed in no time are not even picked."""
    queues, count, picked = len(lengths), 0, IDLE
    least = lengths.max() if routing == LONGEST else 0
    for _ in range(queues):
        queue = queue + 1 if queue + 1 < queues else 0
        if (lengths[queue] or constants[queues + queue]) and lengths[queue] >= least:
            if routing == CYCLIC:
                return queue
            count += 1
            if count == 1 or random.random() * count < 1:
                picked = queue
    return picked
