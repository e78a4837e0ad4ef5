"""prefix.results.h5. Version 1 had only the resonant ε, and no fingerprints."""

from functools import partial

from simple.bse.solvers.haydock import Chain
from simple.bse.spectrum import pole_sum, with_mirror_image
from simple.files.layout import Layout, Values, declared_entries
from simple.numerics.line_shape import LineShape
from simple.optics.properties import MoleculeResponse, OpticalProperties, PrincipalAxes, SheetResponse
from simple.results import (
    KINDS,
    BseSpectrum,
    Excitons,
    Results,
)
from simple.units import RY_EV


def _spectrum_from_1(old: Values) -> Values:
    """Add the whole ε to a spectrum of version 1.

    The coefficients give the mirror image, and the stored ε its prefactor.
    """
    chain = Chain(old["norms"], old["a"], old["b"])
    frequencies = old["energies"] / RY_EV
    eta = old["settings"]["eta"]
    unscaled = chain.resolvent(frequencies + 1j * eta)
    scale = abs(1 - old["eps"]).sum() / max(abs(unscaled).sum(), 1e-300)
    total = with_mirror_image(lambda omega: 1 - scale * chain.resolvent(omega + 1j * eta), frequencies)
    return {**old, "eps_total": total}


def _excitons_from_1(old: Values) -> Values:
    resonant = partial(pole_sum, old["energies"], old["strengths"], line=LineShape(RY_EV * old["settings"]["eta"]))
    return {**old, "eps_total": with_mirror_image(resonant, old["spectrum_energies"])}


_MIGRATIONS = {BseSpectrum: {1: _spectrum_from_1}, Excitons: {1: _excitons_from_1}}
_STORED = [Results, *dict.fromkeys(KINDS.values()), SheetResponse, MoleculeResponse, OpticalProperties, PrincipalAxes]
LAYOUTS = [
    Layout(kind.__name__, kind, declared_entries(kind), migrations=_MIGRATIONS.get(kind, {})) for kind in _STORED
]
