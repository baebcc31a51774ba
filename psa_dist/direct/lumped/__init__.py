"""The direct solve of a load balancer in which equal hosts are not told apart.

It reaches far more hosts than the plain reference. But its moves are those of the general sweep, so
it checks the summing of that series, and not the model. Up to its limit, the reference checks both.
"""
