"""Overlaps ⟨u_nk|u_mk'⟩ of the periodic parts of some bands, which are their pair densities at a short p = k' - k + G.

The augmentation charges count with their whole amount, as they do at p = 0.
"""

import numpy as np

from simple.arrays import Array, dagger, flat, work_blocks
from simple.crystal.gvectors import GSet
from simple.states.bloch import Bands


def shift_matrix(left: Array, right: Array, gset: GSet, image: Array) -> Array:
    """Return ⟨b_i|exp(-iG·r)|b_j⟩ between two bases in single precision, for the G `image`."""
    there = gset.index(gset.miller + image)
    here = np.flatnonzero(there >= 0)
    matrix = np.zeros((left.shape[2], right.shape[2]), np.complex64, like=left)
    for part in work_blocks(len(here), 2 * (left[0].nbytes + right[0].nbytes), like=left):
        bras = left[here[part]].astype(np.complex64, copy=False)
        kets = right[there[here[part]]].astype(np.complex64, copy=False)
        matrix += dagger(flat(bras)) @ flat(kets)
    return matrix


class Overlaps:
    """A state is a column of its coefficients and then its projections. An overlap is column† · metric · column."""

    def __init__(self, bands: Bands) -> None:
        self._bands = bands
        self.points = bands.points
        self._metrics = dict[tuple[int, ...], Array]()
        self.columns = np.concatenate([bands.vectors, bands.projections], axis=1, dtype=np.complex64)  # (k, row, band)

    def metric(self, image: Array) -> Array:
        """Return the matrix between the columns of two states for which p = k' - k + `image`."""
        if (name := tuple(image.tolist())) not in self._metrics:
            basis = self._bands.basis
            charges = self._bands.charges
            size = self.columns.shape[1]
            matrix = np.zeros((size, size), np.complex64)
            g = image @ basis.gset.reciprocal
            functions = basis.in_single_precision
            if (opposite := self._metrics.get(tuple((-image).tolist()))) is None:
                matrix[: basis.size, : basis.size] = shift_matrix(functions, functions, basis.gset, image)
            else:
                matrix[: basis.size, : basis.size] = dagger(opposite[: basis.size, : basis.size])
            if charges:
                (amounts,) = charges.on_waves(-g, g[None])
                matrix[basis.size :, basis.size :] = charges.apply(amounts, np.eye(size - basis.size))
            self._metrics[name] = matrix
        return self._metrics[name]

    def between(self, here: Array, there: Array, p: Array) -> Array:
        """Return the overlaps (pair, n, m) of the k-points with these numbers, which lie p apart but for an image."""
        points = self._bands.points
        bands = self.columns.shape[2]
        images, which = np.unique(np.rint(p - points[there] + points[here]).astype(int), axis=0, return_inverse=True)
        result = np.empty((len(here), bands, bands), np.complex64)
        for number, image in enumerate(images):
            pairs = which.ravel() == number
            bras = np.tensordot(dagger(self.columns[here[pairs]]), self.metric(image), 1)
            result[pairs] = bras @ self.columns[there[pairs]]
        return result

    def rows_at(self, points: Array) -> Array:
        """Return the columns of some k-points as rows, (band and k, row)."""
        return flat(self.columns[points].transpose(2, 0, 1))
