from concurrent.futures import ThreadPoolExecutor

import numpy as np

from voltswarm.estimation.passes.scratch import ThreadScratch


def test_one_threads_arrays_overlap_and_two_threads_never_do():
    scratch = ThreadScratch()
    own = scratch.array((3, 4), float)
    with ThreadPoolExecutor(1) as other:
        foreign = other.submit(scratch.array, (3, 4), float).result()
    assert np.shares_memory(own, scratch.array((5,), float))
    assert not np.shares_memory(own, foreign)
    assert scratch.array((100, 4), float).shape == (100, 4)
