import numpy as np
from threadpoolctl import threadpool_info, threadpool_limits

from psa_dist.direct.blas import one_thread


def fewest_threads():
    np.eye(2) @ np.eye(2)
    return min(pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas")


def test_solves_that_overlap_give_the_user_their_threads_back():
    with threadpool_limits(2):
        first, second = one_thread(), one_thread()
        first.__enter__(), second.__enter__()
        first.__exit__(None, None, None)
        assert fewest_threads() == 1
        second.__exit__(None, None, None)
        assert fewest_threads() == 2
