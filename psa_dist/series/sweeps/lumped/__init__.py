"""The tuned recursion for identical shortest queues.

It is far from the floor of docs/performance.md mainly because a layer has too few tiles of one
size: the SIMD lanes of the serial part are 61% full at 30 queues and order 180, and 49% at 10 and
130. At 30 queues the kernel spends 26% of its time on that part, 22% on the flow into a tile, 21%
on storing and summing, and 10% each on transposing and on tiles' edges. Python and building add a
tenth.
"""
