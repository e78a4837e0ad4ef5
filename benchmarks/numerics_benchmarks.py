"""Our own numerical routines against those of a library. Each benchmark yields the lines of its report."""

import timeit
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import scipy.linalg
from jobs import DEMO, DEMO_SPECTRUM, IP, MODEL, SILVER, bse_pair, ip_pair, whole
from measure import medians
from runs import ready
from threadpoolctl import threadpool_limits

from simple.numerics.lapack import lowest_eigenpairs, lowest_generalised_eigenpairs


def _seconds(solve, threads):
    with threadpool_limits(1), ThreadPoolExecutor(threads) as pool:
        return min(timeit.repeat(lambda: list(pool.map(lambda _: solve(), range(20))), number=1, repeat=7))


def lapack(work):
    """At the sizes of the optimal basis of silver, and of GaAs with spinors."""
    rng = np.random.default_rng(0)
    for size, count in ((106, 21), (390, 24)):
        noise = rng.normal(size=(size, size)) + 1j * rng.normal(size=(size, size))
        matrix, overlap = noise + noise.conj().T, np.eye(size) + noise @ noise.conj().T / (10 * size)
        theirs = partial(scipy.linalg.eigh, subset_by_index=(0, count - 1), check_finite=False)
        for name, ours, matrices in (
            ("ordinary", lowest_eigenpairs, [matrix]),
            ("with an overlap", lowest_generalised_eigenpairs, [matrix, overlap]),
        ):
            ratios = [
                _seconds(partial(theirs, *matrices), threads) / _seconds(partial(ours, *matrices, count), threads)
                for threads in (1, 2)
            ]
            yield f"{count} of {size}, {name}: {ratios[0]:.2f} times scipy's speed, and {ratios[1]:.2f} on two threads"


def _against_plain(job, module):
    compiled, plain = medians(job, partial(job, plain=module))
    return f"{compiled}; plain: {plain}; {plain.seconds / compiled.seconds:.2f} times faster"


def hole_loop(work):
    keys = {**DEMO, "interp_grid": (6, 6, 6), "product_basis": "separable"}
    job = partial(bse_pair, ready("silicon-demo", work), keys, DEMO_SPECTRUM)
    yield _against_plain(job, "simple.bse.engines.separable")


def tiles(work):
    """With the optimal engine."""
    job = partial(bse_pair, ready("silicon-27", work), {**MODEL, "nkpoints": (3, 3, 3)})
    yield _against_plain(job, "simple.numerics.tiles")


def stacked_eigensolver(work):
    job = partial(ip_pair, ready("silver", work), SILVER, 32, whole(IP))
    yield _against_plain(job, "simple.numerics.stacked_eigensolver")


ALL = (lapack, hole_loop, tiles, stacked_eigensolver)
