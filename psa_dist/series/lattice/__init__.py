"""Counting, ranking and sharding of states.

    lumped      identical shortest queues: the sorted lengths that m customers can reach
    by_longest  unequal shortest queues, sorted within each class; a box for slotted queues
    partitions  load balancers: at most m requests, sorted within each class of hosts
    host_counts identical hosts with a cap on the longest queue, which `pieces` cuts into shards
    by_total    every state with at most m customers

Each hyperplane m is a prefix of the next, so a higher order continues a sweep.
"""
