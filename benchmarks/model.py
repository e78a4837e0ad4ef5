"""The cost model of docs/reference/performance.md: the seconds of one core, from the shapes of a prepared job.

The operations are those of `operations`. They run at the rate of a large product, but for the eigenproblem, whose
reduction is bound by memory.
"""

import numpy as np
from operations import DIRECTIONS, gemm_rate, ip_point_with_waves, separable_step

from simple.bse.prepared import BseInput
from simple.files import store
from simple.ip.prepared import IpInput
from simple.runtime.parallel import Comm

REDUCTION_SHARE = 1 / 3  # of the rate of a product
CONVOLUTION_SHARE = 1 / 2  # the same, for the compiled loops of the separable engine


def ip_point_seconds(path):
    """Return the time of a k-point without patches, and the shapes that it follows from."""
    data = store.load(path, IpInput, Comm(), "")
    model = data.channels[0]
    rows, waves = model.projector_count * model.basis.spins, len(model.basis.gset)
    reduction = 16 / 3 * model.size**3
    operations = ip_point_with_waves(model.size, data.bands, rows, waves) + reduction * (1 / REDUCTION_SHARE - 1)
    shapes = f"Nb = {model.size}, {data.bands} bands, {rows} projectors, {waves} plane waves"
    return operations / gemm_rate(model.basis.functions.dtype.type), shapes


def bse_step_seconds(path):
    """Return the time of a Haydock step of the separable engine, and the shapes that it follows from."""
    (channel,) = store.load(path, BseInput, Comm(), "").channels
    (points, _, conduction, valence), products = channel.momentum.shape, channel.products
    (holes, spins, _), electrons = products.valence.values.shape, len(products.conduction.points)
    operations = DIRECTIONS * separable_step(points, valence, conduction, holes, electrons, spins)
    shapes = f"{points} k-points, {valence} + {conduction} bands, {holes} and {electrons} points"
    return operations / (CONVOLUTION_SHARE * gemm_rate(np.complex64)), shapes
