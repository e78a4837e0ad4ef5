"""Predicted seconds on one core for the dense and the separable engine, which give the same kernel.

Only their ratio matters. The speeds were measured on one processor, and the choice is close only where either will do.
"""

import math

from simple.bse.engines.convolution import Convolution
from simple.bse.engines.isdf import SeparableProducts
from simple.bse.engines.separable import Factors, is_compiled
from simple.bse.transitions import TransitionSpace

_GEMM = 55e9  # flop/s in single precision, with the passes over memory between the GEMMs
_COMPILED, _PLAIN = 40e9, 4e9  # flop/s of the hole loop
_GRID_PER_WAVE = 10  # points on which the exchange term is applied, for each plane wave
_MATRIX = 6e9  # bytes/s of a matrix that is applied to a few vectors
_COLUMNS = 3  # that one such pass serves


def _points(products: SeparableProducts) -> tuple[int, int]:
    return len(Factors(products.valence).points), len(Factors(products.conduction).points)


def dense_seconds(products: SeparableProducts, space: TransitionSpace, vectors: float) -> float:
    """For building it, and applying it to so many vectors."""
    (points, conduction, valence), (holes, electrons) = space.shape, _points(products)
    building = points**2 / 2 * 8 * electrons * valence**2 * (holes + conduction**2)
    return building / _GEMM + vectors / _COLUMNS * 8 * space.size**2 / _MATRIX


def separable_seconds(
    products: SeparableProducts, space: TransitionSpace, convolution: Convolution, vectors: float
) -> float:
    valence, (holes, electrons) = space.shape[2], _points(products)
    (waves, spins, hole_functions), electron_functions = products.valence.functions.shape, products.conduction.functions
    per_pair = 16 * convolution.size * valence + 10 * convolution.cells * math.log2(convolution.cells)
    loop = spins**2 * holes * electrons * per_pair / (_COMPILED if is_compiled(products, convolution) else _PLAIN)
    conduction = 16 * spins * electrons * space.size
    exchange = 16 * _GRID_PER_WAVE * waves * spins * hole_functions * electron_functions.shape[2]
    return vectors * (loop + (conduction + exchange) / _GEMM)
