"""The notation and the tables of the sweep for identical hosts.

A state is x[k], the number of hosts that hold more than k requests, for k below the cap. So
hosts = x[-1] >= x[0] >= x[1] >= ... >= x[cap] = 0. An arrival at a host with k requests raises
x[k] by one, and a departure from a host with k + 1 lowers it. Both are moves at level k.

A move at one level keeps the order of the states that can make it. For 3 hosts and level 0:

    total 3    (1,1,1)  (2,1,0)  (3,0,0)             the first two have an idle host,
    total 4             (2,1,1)  (2,2,0)  (3,1,0)    and the first and last a host with 1

So the n-th state of a total that has a host with k goes to the n-th state of the next total that
has a host with k + 1. The sweep needs no neighbour's rank. It packs the numbers of the one side
together, and unpacks them on the other, by one bit for each state and length: the occupancy.

A piece is a stretch of one total's states, padded with zeros to whole rows of LANES. The sweep
takes it a chunk at a time, and first writes out x for the chunk. That is quick: the states come in
tiles that share their leading coordinates, and all tiles copy the others from one small table.
"""

from typing import NamedTuple

from psa_dist.series.kernels.formats import BYTE_LANES, LANES
from psa_dist.series.kernels.multiword import Array

CHUNK = 512  # states at a time, which stay in the first-level cache
STRIDE = CHUNK + BYTE_LANES  # between a chunk's rows of counts, which are written in whole blocks
PACKED = CHUNK + 3 * LANES  # room for the numbers that a chunk takes from one level


class HostTiles(NamedTuple):
    """The states of a shard."""

    pieces: Array  # ascending by total
    leading: Array  # [tile, k]: x[k], for the leading coordinates
    spans: Array  # [tile]: its first column in `trailing`, and its number of states
    trailing: Array  # [k, column]: the other coordinates


TOTAL, START, STATES, FIRST_TILE, FIRST_CHUNK = range(5)  # of a piece. START is its place in u


class TileRates(NamedTuple):
    """A built-in rule's rates, in a unit of time that makes them whole numbers.

    A request samples some hosts and joins the shortest of them. Of all samples, W(n) lie within n
    given hosts, where W(n) = n (n - step) (n - 2 step) ... has `choices` factors. So it joins a
    host with k in W(x[k - 1]) - W(x[k]) of them.
    """

    hosts: float
    workers: int  # of each host
    choices: int
    step: float  # 0 with replacement, and 1 without
    samples_from: float  # with fewer busy hosts than this, a request joins a shortest one of all
    per_sample: float  # the arrival rate of each sample, at load 1
    per_worker: float  # the service rate
    is_lossy: bool  # the cap is the hosts' buffer. Otherwise a shortest host takes the overflow


class OwnRates(NamedTuple):
    """The rates of a user's rule, state by state. All are empty for a built-in rule."""

    arriving: Array  # of the arrivals into the shard, by piece, then level, then state
    firsts: Array  # [piece, level]: where those begin
    leaving: Array  # [word, state]: the exact sum of the arrival rates out of it
    transfers: Array  # (source, target), ascending by source. A target of -1 is in another shard
    transfer_rates: Array
    transfer_starts: Array  # by piece


class Links(NamedTuple):
    """How the moves into a shard find their sources."""

    occupancy: Array  # [row, n]: a bit for each of the row's states that has a host with n
    occupied: Array  # [chunk, n]: how many of those bits are set
    origins: Array  # [piece, kind, level]: (box, place), from which on the sources lie


DEPARTURES, ARRIVALS = range(2)  # the kinds of moves, whose sources are c and u


class TileTallies(NamedTuple):
    """Each sum is a combination of a few features, whose factors depend only on the total."""

    ranges: Array  # [row, k]: (least, most). A further row counts the k with x[k] in its range
    features: Array  # (kind, a, b)
    terms: Array  # (sum, feature)
    factors: Array  # [piece, term]


# The kinds of features. a and b name rows of counts: x[-1] to x[cap], and then the further rows.
ONE = 0
DIFFERENCE = 1  # row a less row b
REACHES = 2  # 1 where row a is at least the number b
LOST, ADMITTED = 3, 4  # the rates of the arrivals that are so


class HostScratch(NamedTuple):
    """The arrays of one step."""

    boxes: Array  # stretches of c and u, in this shard and in others, in the order of their states
    old_u: Array  # it lacks the piece that this hyperplane adds
    u: Array
    c: Array  # the same array as u if G = 0. With transfers, it starts as their flow from outside
    counts: Array  # the chunk's rows
    flow: Array  # into the chunk's states
    packed: Array  # PACKED numbers
    routing: Array  # three rows of CHUNK, of the rates by which arrivals are routed
    cursors: Array  # [kind, level]
    tallies: Array  # LANES numbers for each feature
    sums: Array


ROWS, OCCUPANCY, WORDS = range(3)  # of a box: its length, and the addresses of its arrays
BOX, ROW, TAKEN, RATE = range(4)  # of a cursor. TAKEN sources of its row are used up
