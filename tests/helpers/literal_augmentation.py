"""The augmentation of pair densities from a UPF file, with complex harmonics and plain quadratures.

Like `literal`, it imports nothing from the package.
"""

import re
from functools import cache
from xml.etree import ElementTree

import numpy as np
import scipy.special
from scipy.integrate import simpson


def _harmonics(ls, vectors):
    """(channel, vector)"""
    theta = np.arctan2(np.hypot(vectors[:, 0], vectors[:, 1]), vectors[:, 2])
    phi = np.arctan2(vectors[:, 1], vectors[:, 0])
    rows = []
    for l in ls:
        for m in range(-l, l + 1):
            norm = (2 * l + 1) / (4 * np.pi) * scipy.special.factorial(l - m) / scipy.special.factorial(l + m)
            rows.append(np.sqrt(norm) * scipy.special.lpmv(m, l, np.cos(theta)) * np.exp(1j * m * phi))
    return np.array(rows)


class LiteralAtom:
    """A scalar-relativistic atom with Q tabulated for each L, at a Cartesian position."""

    def __init__(self, upf, position, volume):
        root = ElementTree.fromstring(re.sub(r"<PP_INFO>.*</PP_INFO>", "", upf.read_text(), flags=re.S))
        betas = [node for node in root.iter() if node.tag.startswith("PP_BETA")]
        count = max(int(node.get("cutoff_radius_index")) for node in betas) + 8

        def table(node):
            return np.array(node.text.split(), float)[:count]

        self.position, self.volume = position, volume
        self.r, self.dr = table(root.find(".//PP_R")), table(root.find(".//PP_RAB"))
        self.ls, self.betas = [int(node.get("angular_momentum")) for node in betas], [table(node) for node in betas]
        self.owner = np.repeat(np.arange(len(betas)), 2 * np.array(self.ls) + 1)
        self.q = np.zeros((2 * max(self.ls) + 1, len(betas), len(betas), count))
        for node in root.iter():
            if node.tag.startswith("PP_QIJL"):
                a, b, order = map(int, node.tag.split(".")[1:])
                self.q[order, a - 1, b - 1] = self.q[order, b - 1, a - 1] = table(node)

    def _transform(self, values, l, vectors):
        lengths, shell = np.unique(np.linalg.norm(vectors, axis=1).round(9), return_inverse=True)
        bessel = scipy.special.spherical_jn(l, lengths[:, None] * self.r)
        return 4 * np.pi * ((values * self.dr) @ (bessel * simpson(np.eye(len(self.r)))).T)[..., shell]

    def projections(self, waves, coefficients):
        """⟨β|ψ⟩ as (channel, spin, band), for Cartesian k + G."""
        radial = [(-1j) ** l * self._transform(b * self.r, l, waves) for l, b in zip(self.ls, self.betas, strict=True)]
        beta = np.array(radial)[self.owner] * _harmonics(self.ls, waves) * np.exp(-1j * waves @ self.position)
        return np.tensordot(beta.conj(), coefficients, 1) / np.sqrt(self.volume)

    @cache  # noqa: B019
    def _gaunt(self, order):
        z, weights = np.polynomial.legendre.leggauss(10)
        angles = np.arange(20) * np.pi / 10
        points = np.array(
            [[(1 - c**2) ** 0.5 * np.cos(a), (1 - c**2) ** 0.5 * np.sin(a), c] for c in z for a in angles]
        )
        y, outer = _harmonics(self.ls, points), _harmonics([order], points)
        return np.einsum("ip,jp,mp,p->ijm", y.conj(), y, outer.conj(), np.repeat(weights, 20) * np.pi / 10)

    def charges(self, waves):
        """∫ Q_ij(r - τ) exp(-iK·r) as (K, i, j)."""
        total = 0
        for order, functions in enumerate(self.q):
            radial = self._transform(functions, order, waves)[np.ix_(self.owner, self.owner)]
            total = total + (-1j) ** order * radial * (self._gaunt(order) @ _harmonics([order], waves))
        return np.moveaxis(total * np.exp(-1j * waves @ self.position), -1, 0)


def augmented_atoms(run):
    files = {node.get("name"): run.save / node.findtext("pseudo_file") for node in run.tree.findall("output//species")}
    atoms = [(files[node.get("name")], node.text) for node in run.tree.findall("output//atomic_positions/atom")]
    return [
        LiteralAtom(upf, np.array(place.split(), float), run.volume)
        for upf, place in atoms
        if "<PP_QIJL" in upf.read_text()
    ]
