"""A lattice joined to a kernel: the recursions that the engine runs.

The general sweep stores each shard's transitions, at four bytes each, and pushes flow along them.
Rates are float64 and their totals are exact, so it solves a true Markov chain whose rates are
within one rounding of the model's. Phases that cycle at one set of lengths, such as a server moving
between empty queues, are eliminated once, without subtraction, when the shard is built.

The tuned sweep (`lumped/`) serves identical shortest queues and stores nothing per transition. It
cuts the lattice into tiles that share their leading coordinates. Flow between tiles is a vectorised
`a x + y`, and eight independent tiles are swept side by side in SIMD lanes.

The symmetric sweep (`symmetric/`) serves identical hosts under any rule, with a cap on the longest
queue. It finds a state's neighbours from one bit for each length, and cuts each total into shards
that can be swept side by side.

Each reduces a shard to a few sums per hyperplane. Only those reach the client, which adds them in
a fixed order, so the number of workers never changes a bit.
"""
