"""What a term of the Hamiltonian can do. H(k) = exp(-ik·r) H exp(ik·r) acts on the periodic parts of the states."""

from typing import Protocol

from simple.arrays import Array
from simple.kohn_sham.basis import Basis, Site
from simple.kohn_sham.waves import Waves


class Term(Protocol):
    """On plane waves. Functions are (my wave, spin, column)."""

    def apply(self, waves: Waves, functions: Array) -> Array: ...

    def expectation_values(self, waves: Waves, functions: Array) -> Array:
        """⟨f|term|f⟩ for each column."""

    def in_basis(self, basis: Basis) -> "BasisTerm":
        """Do all the work that does not depend on k."""


class BasisTerm(Protocol):
    """In a basis, at any k-point."""

    @property
    def projector_count(self) -> int:
        """How many projectors it takes at each k-point, which sets its time and its memory."""

    def add_matrix(self, matrix: Array, site: Site) -> None:
        """Add ⟨b_i|term(k)|b_j⟩ in place."""

    def derivative(self, site: Site, vectors: Array) -> Array | float:
        """⟨n|d term/dk|m⟩ as (3, n, m) for vectors (function, n), or 0 if the term does not depend on k."""

    def rotated(self, vectors: Array) -> "BasisTerm":
        """In the smaller basis of these orthonormal vectors (function, new function)."""
