"""prefix.results.h5. Version 1 had only the resonant ε, and no fingerprints."""

from functools import partial

from simple.bse.solvers.haydock import Chain
from simple.bse.spectrum import pole_sum, with_mirror_image
from simple.files.layout import Entry, Layout, Values, entries
from simple.files.layouts.common import DIAGNOSTICS, SETTINGS
from simple.numerics.line_shape import LineShape
from simple.optics.properties import OpticalProperties, PrincipalAxes, SheetResponse
from simple.results import (
    RESONANT,
    WHOLE,
    BandPath,
    BseSpectrum,
    ExcitonBands,
    Excitons,
    IpSpectrum,
    LossSpectrum,
    Quasiparticles,
    Results,
)
from simple.units import RY_EV

_ORIGIN = Entry("origin", json=True)
_MOMENTA = [Entry("momenta", unit="crystal coordinates"), *entries("distances vertices", unit="1/bohr")]


def _spectrum_from_1(old: Values) -> Values:
    """Add the whole ε to a spectrum of version 1.

    The coefficients give the mirror image, and the stored ε its prefactor.
    """
    chain = Chain(old["norms"], old["a"], old["b"])
    frequencies, eta = old["energies"] / RY_EV, old["settings"]["eta"]
    unscaled = chain.resolvent(frequencies + 1j * eta)
    scale = abs(1 - old["eps"]).sum() / max(abs(unscaled).sum(), 1e-300)
    total = with_mirror_image(lambda omega: 1 - scale * chain.resolvent(omega + 1j * eta), frequencies)
    return {**old, "eps_total": total}


def _excitons_from_1(old: Values) -> Values:
    resonant = partial(pole_sum, old["energies"], old["strengths"], line=LineShape(RY_EV * old["settings"]["eta"]))
    return {**old, "eps_total": with_mirror_image(resonant, old["spectrum_energies"])}


LAYOUTS = [
    Layout(
        "Results",
        Results,
        [
            *entries("ip bse excitons bands quasiparticles loss bse_loss exciton_bands", optional=True),
            Entry("text_files", json=True),
        ],
    ),
    Layout(
        "IpSpectrum",
        IpSpectrum,
        [
            *entries("energies dos_energies hall_tensor fermi_energy", unit="eV"),
            *entries("eps_interband eps_total loss refractive_index reflectivity", unit="1"),
            Entry("background", unit="1", optional=True),
            Entry("jdos", unit="as in prefix.jdos.dat"),
            Entry("dos", unit="1/eV"),
            Entry("drude_tensor", unit="eV^2"),
            *entries("colour_lab face_lab", unit="CIELAB, D65, 2 degrees", optional=True),
            *entries("colour_srgb face_srgb", unit="sRGB, 0 to 1", optional=True),
            SETTINGS,
            _ORIGIN,
            DIAGNOSTICS,
            *entries("sheet optics principal", optional=True),
        ],
    ),
    Layout(
        "SheetResponse",
        SheetResponse,
        [
            *entries("height polarisability", unit="Angstrom"),
            Entry("normal", unit="1"),
            Entry("absorbance", unit="per cent"),
            Entry("conductivity", unit="e^2/4hbar"),
        ],
    ),
    Layout(
        "OpticalProperties",
        OpticalProperties,
        [
            Entry("conductivity", unit="S/cm"),
            Entry("absorption", unit="1/cm"),
            *entries("loss refractive_index reflectivity f_sum", unit="1"),
            *entries("static gyration", unit="1", optional=True),
            *entries("kerr_rotation kerr_ellipticity", unit="degrees", optional=True),
        ],
    ),
    Layout(
        "PrincipalAxes",
        PrincipalAxes,
        [
            *entries("directions equal_to eps", unit="1"),
            Entry("static", unit="1", optional=True),
            Entry("drude", unit="eV^2", optional=True),
        ],
    ),
    Layout(
        "BseSpectrum",
        BseSpectrum,
        [
            Entry("energies", unit="eV"),
            *entries("eps eps_independent", unit="1", note=RESONANT),
            *entries("eps_total eps_independent_total", unit="1", note=WHOLE, optional=True),
            *entries("eps_tensor eps_independent_tensor", unit="1", note=WHOLE, optional=True),
            Entry("background", unit="1", optional=True),
            Entry("norms", unit="bohr^2"),
            *entries("a b", unit="Ry"),
            SETTINGS,
            _ORIGIN,
            DIAGNOSTICS,
            *entries("sheet optics principal", optional=True),
        ],
        migrations={1: _spectrum_from_1},
    ),
    Layout(
        "Excitons",
        Excitons,
        [
            *entries("energies parts binding_energies strengths spectrum_energies", unit="eV"),
            *entries("amplitudes band_weights k_weights", unit="1"),
            *entries("channel_weights valence_bands conduction_bands antiresonant_amplitudes", unit="1", optional=True),
            Entry("strength_tensors", unit="eV", optional=True),
            Entry("dipoles", unit="bohr", optional=True),
            Entry("principal", optional=True),
            *entries("principal_strengths circular_strengths binding_errors", unit="eV", optional=True),
            *entries("circular_axis k_volumes", unit="1", optional=True),
            Entry("radii", unit="Angstrom", optional=True),
            Entry("masses", unit="electron masses", optional=True),
            *entries("lifetimes thermal_lifetimes mean_lifetime", unit="ps", optional=True),
            Entry("image_overlaps", unit="1", optional=True),
            Entry("kpoints", unit="2pi/alat"),
            *entries("first_band converged"),
            Entry("eps", unit="1", note=RESONANT),
            Entry("eps_total", unit="1", note=WHOLE, optional=True),
            SETTINGS,
            _ORIGIN,
            DIAGNOSTICS,
        ],
        migrations={1: _excitons_from_1},
    ),
    Layout(
        "Quasiparticles",
        Quasiparticles,
        [
            *entries("kpoints gap_points", unit="crystal coordinates"),
            *entries("energies kohn_sham direct_gap indirect_gap", unit="eV"),
            *entries("exchange_correlation exchange correlation", unit="eV", optional=True),
            Entry("weights", unit="1", optional=True),
            Entry("errors", unit="eV", json=True),
            Entry("first_band"),
            SETTINGS,
            _ORIGIN,
            DIAGNOSTICS,
        ],
    ),
    Layout(
        "LossSpectrum",
        LossSpectrum,
        [
            *_MOMENTA,
            Entry("energies", unit="eV"),
            *entries("eps loss eps_independent loss_independent f_sum", unit="1"),
            Entry("is_bse"),
            SETTINGS,
            _ORIGIN,
            DIAGNOSTICS,
        ],
    ),
    Layout(
        "ExcitonBands",
        ExcitonBands,
        [*_MOMENTA, *entries("energies strengths", unit="eV"), SETTINGS, _ORIGIN, DIAGNOSTICS],
    ),
    Layout(
        "BandPath",
        BandPath,
        [
            Entry("kpoints", unit="crystal coordinates"),
            *entries("distances vertices", unit="1/bohr"),
            Entry("energies", unit="eV"),
            *entries("corrected_energies kohn_sham", unit="eV", optional=True),
            SETTINGS,
            _ORIGIN,
        ],
    ),
]
