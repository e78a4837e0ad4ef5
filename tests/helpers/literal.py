"""The BSE Hamiltonian written out in plane waves, with no reduced basis and nothing clever.

It imports nothing from the package, so that it cannot share a fault with it.
"""

import numpy as np
from literal_augmentation import augmented_atoms
from qe_formats import PlainRun
from quadrature import CellMean, parallelepiped_corners, wigner_seitz_corners
from support import RY


class LiteralBse:
    """Transitions are ordered (k, c, v). `screening(q, G)` gives S or its diagonal, for Cartesian q = k' - k and G.

    `offsets(q)`, for q in crystal coordinates, lists shifts of the G set that the direct term is averaged over.
    `sheet` is a `LiteralSheet`, whose interactions then replace all others.
    Pair densities are kept up to `cutoff` if that is beyond the G set. The dipoles lack their augmentation.
    """

    def __init__(
        self,
        save,
        grid,
        valence,
        conduction,
        screening,
        radius=None,
        shrink=1,
        legacy=False,
        offsets=None,
        cutoff=0,
        sheet=None,
    ):
        run = PlainRun(save)
        b, points, nk, self.spins = run.reciprocal, run.kpoints, len(run.kpoints), run.spins
        images = np.floor(points + 0.50001).astype(int) * (not legacy and shrink == 1)
        points, waves = points - images, map(run.waves, range(nk))
        waves = [(miller + image, u[..., : conduction.stop]) for (miller, u), image in zip(waves, images, strict=True)]
        edges = b / np.array(grid)[:, None] / shrink
        cell_mean = CellMean(parallelepiped_corners(edges) if legacy else wigner_seitz_corners(edges))
        longest = max(np.linalg.norm(miller @ b, axis=1).max() for miller, _ in waves)
        box = np.indices((41, 41, 41)).reshape(3, -1).T - 20
        self.miller = box[np.linalg.norm(box @ b, axis=1) <= max(longest, cutoff**0.5) + 1e-8]
        g, size = self.miller @ b, 4 * abs(self.miller).max() + 1
        u = np.zeros((nk, size, size, size, self.spins, conduction.stop), complex)
        for k, (miller, values) in enumerate(waves):
            u[k][tuple(miller.T)] = values
        on_g = u[:, self.miller[:, 0], self.miller[:, 1], self.miller[:, 2]]
        u = np.fft.ifftn(u, axes=(1, 2, 3), norm="forward")

        atoms = augmented_atoms(run)
        projections = [
            [
                atom.projections((miller + point) @ b, values)
                for (miller, values), point in zip(waves, points, strict=True)
            ]
            for atom in atoms
        ]

        def pair(k, n, k2, m, offset=0):
            product = np.einsum("xyzsn,xyzsm->xyznm", u[k][..., n].conj(), u[k2][..., m])
            result = np.fft.fftn(product, axes=(0, 1, 2), norm="forward")[tuple((self.miller + offset).T)]
            for atom, p in zip(atoms, projections, strict=True):
                charges = atom.charges((points[k2] - points[k] + self.miller + offset) @ b)
                result += np.einsum("isn,gij,jsm->gnm", p[k][..., n].conj(), charges, p[k2][..., m], optimize=True)
            return result

        self.pair = pair

        def truncated(p):
            length = np.maximum(np.linalg.norm(p, axis=1), 1e-5)
            return (1 - np.cos(length * radius)) / length**2

        energies = run.energies
        self.gaps = energies[:, conduction, None] - energies[:, None, valence]
        momentum = np.einsum("kgsc,ga,kgsv->kcva", on_g[..., conduction].conj(), 2 * g, on_g[..., valence])
        self.dipoles = (momentum / self.gaps[..., None]).reshape(-1, 3)
        self.scale = 16 * np.pi / (self.spins * run.volume * nk * shrink**3)
        prefactor = 8 * np.pi / (run.volume * nk * shrink**3)

        bare = truncated(g) if radius else 1 / np.maximum((g**2).sum(axis=1), 1e-9)
        bare = (sheet.bare(g) if sheet else bare) * self.miller.any(axis=1)
        rho = np.stack([pair(k, valence, k, conduction).swapaxes(1, 2) for k in range(nk)], axis=1).reshape(len(g), -1)
        self.exchange = prefactor * rho.conj().T @ (bare[:, None] * rho)

        reverse = np.stack([pair(k, conduction, k, valence) for k in range(nk)], axis=1).reshape(len(g), -1)
        self.coupled_exchange = prefactor * rho.conj().T @ (bare[:, None] * reverse)

        direct = np.zeros((2, 2, *self.gaps.shape, *self.gaps.shape), complex)
        for k, k2 in np.ndindex(nk, nk):
            q = points[k2] - points[k]
            shifts = offsets(q) if offsets else [0]
            for shift in shifts:
                waves = (self.miller + shift) @ b
                mean = sheet.keldysh if sheet else truncated if radius else cell_mean
                root = np.sqrt(mean(q @ b + waves))
                matrices = (np.ones(len(g)), screening(q @ b, waves))
                for block, (with_c, with_v, order) in enumerate(
                    [(conduction, valence, "gvw,gcd->cvdw"), (valence, conduction, "gvd,gcw->cvdw")]
                ):
                    holes, electrons = pair(k, valence, k2, with_v, shift), pair(k, conduction, k2, with_c, shift)
                    for level, s in enumerate(matrices):
                        if s.ndim == 1:
                            screened = (root**2 * s)[:, None, None] * electrons / len(shifts)
                        else:
                            screened = np.tensordot(root[:, None] * s * root, electrons, 1) / len(shifts)
                        direct[block, level, k, :, :, k2] -= prefactor * np.einsum(order, holes.conj(), screened)
        (self.bare, self.screened), self._coupled_direct = direct.reshape(2, 2, self.gaps.size, self.gaps.size)

    def _weight(self, spin_state):
        return {0: 0, 1: 2, 2: 1}[self.spins if spin_state is None else spin_state]

    def coupling(self, h_level=3, spin_state=None, scissor=0.0):
        direct = self._coupled_direct[h_level - 2] if h_level > 1 else 0
        return (h_level > 0) * self._weight(spin_state) * self.coupled_exchange + direct

    def whole(self, **keys):
        a, b = self.matrix(**keys), self.coupling(**keys)
        return np.block([[a, b], [-b.conj(), -a.conj()]])

    def coupled_tensor(self, energies_ev, eta=0.0147, **keys):
        """From the response to a potential E·r, whose elements are r_cv = -iP and r_vc = r_cv*."""
        r = np.vstack([-1j * self.dipoles, 1j * self.dipoles.conj()])
        values, vectors = np.linalg.eig(self.whole(**keys))
        sources = np.linalg.solve(vectors, np.repeat([1, -1], self.gaps.size)[:, None] * r)
        poles = 1 / (values - energies_ev[:, None] / RY - 1j * eta)
        return np.eye(3) + self.scale * np.einsum("an,wn,nb->wab", r.conj().T @ vectors, poles, sources)

    def matrix(self, h_level=3, spin_state=None, scissor=0.0):
        weight = self._weight(spin_state)
        direct = {2: self.bare, 3: self.screened}.get(h_level, 0)
        return np.diag(self.gaps.ravel() + scissor / RY) + (h_level > 0) * weight * self.exchange + direct

    def eps(self, energies_ev, eta=0.0147, whole=False, **keys):
        values, vectors = np.linalg.eigh(self.matrix(**keys))
        strengths = abs(vectors.conj().T @ self.dipoles) ** 2
        z = energies_ev[:, None] / RY + 1j * eta
        return 1 - self.scale * (1 / (z - values) - whole / (z + values)) @ strengths


class LiteralSheet:
    """Normal to z, on an n₁ × n₂ grid. r₀ is in bohr."""

    def __init__(self, save, grid, r0, kappa):
        self._b, self._r0, self._kappa = PlainRun(save).reciprocal, r0, kappa
        self._reach, edges = np.pi / self._b[2, 2], self._b[:2, :2] / np.array(grid[:2])[:, None]
        self._cells = [self._sampled(edges, size) for size in (200, 400)]

    @staticmethod
    def _sampled(edges, size):
        points = (np.indices((size, size)).reshape(2, -1).T + 0.5) / size @ edges
        images = points[:, None] - (np.indices((5, 5)).reshape(2, -1).T - 2) @ edges
        return images[np.arange(len(points)), np.linalg.norm(images, axis=2).argmin(axis=1)]

    def bare(self, g):
        """∫ dz exp(-i g_z z) exp(-g∥|z|) / 2g∥ over |z| < L/2, less a constant."""
        z, weights = np.polynomial.legendre.leggauss(200)
        z, along = self._reach * (z + 1) / 2, np.maximum(np.hypot(g[:, 0], g[:, 1]), 1e-9)[:, None]
        return (np.cos(g[:, 2:] * z) * np.expm1(-along * z) / along) @ weights * self._reach / 2 + (
            abs(g[:, 2]) < 1e-9
        ) * self._reach / along[:, 0]

    def keldysh(self, p):
        """With the mean over the Wigner-Seitz cell within half a reciprocal lattice vector."""

        def w(q):
            length = np.linalg.norm(q, axis=-1) + 1e-99
            return self._reach / (length * (self._kappa + self._r0 * length))

        near = 0.49 * np.linalg.norm(self._b[0])
        result = np.zeros(len(p))
        for n in np.flatnonzero(abs(p[:, 2]) < 1e-9):
            result[n] = w(p[n, :2])
            if np.linalg.norm(p[n]) < near:
                coarse, fine = (w(p[n, :2] + cell).mean() for cell in self._cells)
                result[n] = 2 * fine - coarse  # the error of sampling 1/q falls as the spacing
        return result


def model_screening(q, g):
    """epsm = 12 and lambdam = 1.7 / Å."""
    return 1 - (1 - 1 / 12) * np.exp(-np.pi * ((q + g) ** 2).sum(axis=1) / (2 * (1.7 * 0.529177210903) ** 2))


def gwl_screening(out, legacy_coulomb=False, legacy_gwl_scaling=False):
    """For the committed cubic cell of 10.26 bohr, with its 13 functions on 15³ points."""
    slabs = [np.fromfile(file).reshape(13, -1, 15, 15) for file in sorted(out.glob("si.basis2simple*"))]
    functions = np.fft.fftn(np.concatenate(slabs, axis=1)[:, :15].T, axes=(0, 1, 2), norm="forward")
    pi, b = np.fromfile(out / "si-polawd.00000").reshape(13, 13), 2 * np.pi / 10.26
    cell_mean = CellMean(parallelepiped_corners(b * np.eye(3)))

    def at_image(offset, g):
        miller = np.rint(g / b).astype(int) + offset
        f = (
            8
            * np.pi
            / 10.26**3
            * cell_mean(b * miller)
            * np.where(miller.any(axis=1), b if legacy_gwl_scaling else 1, 1)
        )
        scaled = np.sqrt(f)[:, None] * functions[tuple(miller.T)]
        return np.eye(len(g)) + scaled @ (pi + pi.T) / 2 @ scaled.conj().T

    def screening(q, g):
        offsets = np.indices((7, 7, 7)).reshape(3, -1).T - 3
        shortest = offsets[(abs(q / b - offsets) < 0.5 + 1e-6).all(axis=1)]
        return np.mean([at_image(offset, g) for offset in ([0] if legacy_coulomb else shortest)], axis=0)

    return screening
