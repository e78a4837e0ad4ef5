"""The states of pw.x, projected on their optimal basis. They keep its energies, so no potential is needed."""

import numpy as np

from simple.arrays import dagger
from simple.kohn_sham.basis import Basis, Batch
from simple.kohn_sham.saved_states import States
from simple.kohn_sham.terms.kinetic import Kinetic
from simple.kohn_sham.terms.term import Term
from simple.runtime.context import Context
from simple.states.bloch import BlochStates, Window


def projected_states(saved: States, basis: Basis, window: Window, terms: tuple[Term, ...], ctx: Context) -> BlochStates:
    """At my share of the k-points. `saved` holds the bands of the window, and `terms` are the non-local ones."""
    points, mine = saved.klist.points, ctx.comm.share(len(saved))
    energies = saved.state.energies[saved.channel, saved.klist.sources]
    states = BlochStates.empty(basis, points[mine], window, energies.shape[1])
    states.energies[:] = energies[mine]
    k1 = Kinetic().in_basis(basis).k1
    for k in ctx.log.progress(range(len(saved)), "Projections"):
        vectors = basis.project(saved[k])
        # The states are fewer than the basis functions, so they serve as the basis for the projectors.
        own, identity = basis.rotated(vectors), np.eye(window.size)
        (site,) = Batch(own, points[[k]], derivatives=True).sites()
        commutator = sum(term.in_basis(own).derivative(site, identity) for term in terms)
        if mine.start <= k < mine.stop:
            conduction, valence = (vectors[:, window.within(bands)] for bands in (window.conduction, window.valence))
            states.vectors[k - mine.start] = vectors
            # 2k⟨c|v⟩ is left out: it is not zero only through the error of the basis.
            states.momentum[k - mine.start] = dagger(conduction) @ k1 @ valence
            states.commutator[k - mine.start] = window.transitions(np.asarray(commutator))
    return states
