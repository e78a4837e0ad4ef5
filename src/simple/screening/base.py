"""What every screening offers: the screened interaction W at any q. This base class screens nothing."""

from simple.arrays import Array, Operator, diagonal
from simple.crystal.gvectors import GSet
from simple.screening.coulomb import Coulomb


class Screening:
    periodic = True  # W depends on q + G alone, so that q may be moved by a reciprocal lattice vector
    surroundings = 1.0  # the dielectric constant that two distant charges in a sheet feel

    def interaction(self, q: Array, gset: GSet, coulomb: Coulomb) -> Operator:
        """Return f → W(q) f on functions (G, column), without the factor 8π. q is in crystal coordinates."""
        return diagonal(coulomb.bare(q @ gset.reciprocal + gset.cartesian))

    def on_part(self, gset: GSet, part: GSet) -> "Screening":
        """Return the screening for a part of the G set that it was made for. Most screenings serve any set."""
        return self

    def mean_interaction(self, q: Array, gset: GSet, coulomb: Coulomb) -> Operator:
        """Return the mean of `interaction` over the cell of the k-grid around q."""
        return coulomb.mean(lambda point: self.interaction(point, gset, coulomb), q, gset, self.surroundings)


UNSCREENED = Screening()
