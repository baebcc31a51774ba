"""Turns lists of transitions into the rows that series/kernels/general.py sweeps."""

import numpy as np

from psa_dist.runtime.compiled.jit import inlined, kernel
from psa_dist.series.kernels import mw
from psa_dist.series.kernels.multiword import Array

_MIXER = np.uint64(0x9E3779B97F4A7C15)
_ZERO = (0.0, 0.0, 0.0, 0.0)


def group_by_source(
    sources: Array, targets: Array, rates: Array, count: int
) -> tuple[Array, Array, Array]:
    """A stable counting sort: where each source's entries start, and the entries in order."""
    starts, new = np.zeros(count + 2, np.int64), (np.empty_like(targets), np.empty_like(rates))
    _group_by_source(sources, targets, rates, starts, new)
    return starts[:-1], *new


@kernel
def _group_by_source(
    sources: Array, targets: Array, rates: Array, starts: Array, new: tuple[Array, Array]
) -> None:
    for source in sources:
        starts[source + 2] += 1
    for k in range(len(starts) - 2):
        starts[k + 2] += starts[k + 1]
    for k in range(len(sources)):
        place = starts[sources[k] + 1]
        new[0][place], new[1][place], starts[sources[k] + 1] = targets[k], rates[k], place + 1


@inlined
def _mix(key: np.uint64, bits: np.uint64) -> np.uint64:
    return (key ^ bits ^ (bits >> np.uint64(32))) * _MIXER


def distinct_rows(starts: Array, bits: Array, labels: Array, most: int) -> tuple[Array, Array]:
    """Number the distinct (label, row) pairs. Returns each row's number, and each number's row.

    Gives up, with more than `most` numbers, as soon as it finds that many.
    """
    size = 16
    while size < 2 * min(most + 1, len(labels)):
        size *= 2
    table = np.full(size, -1, np.int32)
    numbers, firsts = np.empty(len(labels), np.int64), np.empty(size, np.int64)
    return numbers, firsts[: _distinct_rows(starts, bits, labels, most, table, numbers, firsts)]


@kernel
def _distinct_rows(
    starts: Array,
    bits: Array,
    labels: Array,
    most: int,
    table: Array,
    numbers: Array,
    firsts: Array,
) -> int:
    last, count, one = np.uint64(len(table) - 1), 0, np.uint64(1)
    for row in range(np.uint64(len(labels))):
        key, start = _mix(_MIXER, np.uint64(labels[row])), np.uint64(starts[row])
        n = np.uint64(starts[row + one]) - start
        for k in range(n):
            key = _mix(key, bits[start + k])
        place = (key >> np.uint64(40)) & last
        while table[place] >= 0:
            other = np.uint64(firsts[np.uint64(table[place])])
            first = np.uint64(starts[other])
            if labels[other] == labels[row] and np.uint64(starts[other + one]) - first == n:
                same = np.uint64(0)
                while same < n and bits[first + same] == bits[start + same]:
                    same += one
                if same == n:
                    break
            place = (place + one) & last
        if table[place] < 0:
            table[place], firsts[count] = count, row
            count += 1
            if count > most:
                break
        numbers[row] = table[place]
    return count


@kernel
def totals(starts: Array, rates: Array, is_inverted: bool, results: Array) -> None:
    """The exact sum of each row of rates, or its inverse, in four words. An empty row gets 0."""
    one = (1.0, 0.0, 0.0, 0.0)
    for row in range(len(starts) - 1):
        total = _ZERO
        for k in range(starts[row], starts[row + 1]):
            total = mw.tidy(mw.add(total, (rates[k],)))
        result = mw.tidy(total)
        if is_inverted and total[0]:
            result = (1 / total[0], 0.0, 0.0, 0.0)
            for _ in range(3):  # Newton's iteration doubles the digits
                rest = mw.tidy(mw.subtract(one, mw.multiply(total, result)))
                result = mw.tidy(mw.add(result, mw.multiply(result, rest)))
        mw.store(mw.vector(results, _ZERO), row, result)


def order_phases(starts: Array, targets: Array, phases: int) -> tuple[Array, Array]:
    """The sweep's order of slots, and for each cell whether its phases have a cycle.

    Cells go from last to first. In a cell, each phase precedes the phases that it leads to.
    Targets count from this block's first slot.
    """
    cells = (len(starts) - 1) // phases
    order, cyclic = np.empty(cells * phases, np.int64), np.zeros(cells, np.bool_)
    _order_phases(starts, targets, order, cyclic, np.zeros(phases, np.int64))
    return order, cyclic


@kernel
def _order_phases(
    starts: Array, targets: Array, order: Array, cyclic: Array, waiting: Array
) -> None:
    cells, phases = len(cyclic), len(waiting)
    for cell in range(cells):
        first, done = cell * phases, (cells - 1 - cell) * phases
        for k in range(starts[first], starts[first + phases]):
            if targets[k] >= first:
                waiting[targets[k] - first] += 1
        found = done
        for phase in range(phases):
            if waiting[phase] == 0:
                order[found] = first + phase
                found += 1
        while done < found:
            for k in range(starts[order[done]], starts[order[done] + 1]):
                if targets[k] >= first:
                    waiting[targets[k] - first] -= 1
                    if waiting[targets[k] - first] == 0:
                        order[found] = targets[k]
                        found += 1
            done += 1
        # A phase without transitions goes last, so that flow into it counts as flow out of a cycle.
        for last in (False, True):
            for phase in range(phases):
                if waiting[phase] and last == (starts[first + phase] == starts[first + phase + 1]):
                    order[found], waiting[phase], cyclic[cell] = first + phase, 0, True
                    found += 1


def eliminate(
    starts: Array, targets: Array, rates: Array, order: Array, cyclic: Array, phases: int
) -> tuple[Array, Array, Array, Array, Array]:
    """Rows in sweep order: (slots, counts, whether a row only passes on, targets, rates).

    A cell with a cycle is factored without subtraction (Grassmann, Taksar and Heyman, 1985).
    Its forward rows route all inflow out of the cell. Its backward rows, which only pass on,
    then add the time that repeated visits spend in each phase.
    """
    rows, done = np.zeros((3, 2 * len(order)), np.int64), np.zeros(3, np.int64)
    widest = phases + np.diff(starts[::phases]).max(initial=0, where=cyclic)
    scratch = np.empty((phases, widest if cyclic.any() else 0)), np.empty(widest, np.int64)
    new = np.empty(len(targets), np.int64), np.empty(len(targets))
    while needed := _eliminate(starts, targets, rates, order, cyclic, scratch, done, rows, new):
        new = np.resize(new[0], 2 * needed), np.resize(new[1], 2 * needed)
    _, row, entry = done
    return rows[0, :row], rows[1, :row], rows[2, :row], new[0][:entry], new[1][:entry]


@kernel
def _eliminate(
    starts: Array,
    targets: Array,
    rates: Array,
    order: Array,
    cyclic: Array,
    scratch: tuple[Array, Array],
    done: Array,
    rows: Array,
    new: tuple[Array, Array],
) -> int:
    """Goes on from the slots, rows and entries `done`. Returns 0, or the room that `new` needs."""
    (matrix, names), (new_targets, new_rates) = scratch, new
    slots, counts, passes = rows[0], rows[1], rows[2]
    phases, row, entry = len(matrix), done[1], done[2]
    for base in range(done[0], len(order), phases):
        done[0], done[1], done[2] = base, row, entry
        first = order[base] // phases * phases
        most = phases + starts[first + phases] - starts[first]
        if not cyclic[first // phases]:
            if entry + most - phases > len(new_rates):
                return entry + most
            for slot in order[base : base + phases]:
                slots[row], counts[row] = slot, starts[slot + 1] - starts[slot]
                for k in range(starts[slot], starts[slot + 1]):
                    new_targets[entry], new_rates[entry] = targets[k], rates[k]
                    entry += 1
                row += 1
            continue

        matrix[:, :most], width = 0.0, phases
        for i in range(phases):
            names[i] = order[base + i]
        for i in range(phases):
            for k in range(starts[names[i]], starts[names[i] + 1]):
                j = 0
                while j < width and names[j] != targets[k]:
                    j += 1
                names[j], width = targets[k], max(width, j + 1)
                matrix[i, j] += rates[k]
        if entry + phases * width > len(new_rates):
            return entry + phases * width
        for i in range(phases):
            slots[row], out = names[i], 0.0
            for j in range(i + 1, width):
                if matrix[i, j]:
                    new_targets[entry], new_rates[entry] = names[j], matrix[i, j]
                    entry, out = entry + 1, out + matrix[i, j]
                    counts[row] += 1
            row += 1
            for later in range(i + 1, phases):
                if matrix[later, i] and out:
                    matrix[later, i] /= out
                    for j in range(i + 1, width):
                        matrix[later, j] += matrix[later, i] * matrix[i, j]
                elif matrix[later, i]:  # phase i is a trap, and its inflow must show there
                    matrix[later, i] = 1.0
        for i in range(phases - 1, 0, -1):
            for j in range(i):
                if matrix[i, j]:
                    new_targets[entry], new_rates[entry] = names[j], matrix[i, j]
                    entry += 1
                    counts[row] += 1
            if counts[row]:
                slots[row], passes[row] = names[i], 1
                row += 1
    done[0], done[1], done[2] = len(order), row, entry
    return 0
