"""The unusual terms in the Hamiltonian of a pw.x run: those that we rebuild, and the others by name."""

from pathlib import Path
from xml.etree.ElementTree import Element

from simple.kohn_sham.ground_state import Isolation, Sawtooth
from simple.qe_reader import functional
from simple.qe_reader.elements import child, word
from simple.qe_reader.numbers import logical, number

# The correction of Makov and Payne changes only the total energy.
_ISOLATIONS: dict[str, Isolation] = {
    **dict.fromkeys(("", "none", "makov_payne", "makov-payne", "m-p", "mp"), "none"),
    **dict.fromkeys(("martyna_tuckerman", "martyna-tuckerman", "m-t", "mt"), "mt"),
    "2d": "2d",
}


def _assume_isolated(root: Element) -> str:
    path = "boundary_conditions/assume_isolated"
    return word(root, f"output/{path}") or word(root, f"input/{path}")


def isolation(root: Element) -> Isolation:
    return _ISOLATIONS.get(_assume_isolated(root), "none")


def sawtooth(root: Element) -> Sawtooth | None:
    """Return the field of tefield and dipfield, if the run has one."""
    if "sawtooth" not in word(root, "input/electric_field/electric_potential"):
        return None
    field = child(root, "input/electric_field")
    direction = number(child(field, "electric_field_direction").text or "")
    if direction not in (1, 2, 3):
        raise ValueError(f"the electric field has the direction {direction:g}")
    return Sawtooth(
        axis=int(direction) - 1,
        peak=number(field.findtext("potential_max_position") or "0.5"),
        drop=number(field.findtext("potential_decrease_width") or "0.1"),
        strength=number(field.findtext("electric_field_amplitude") or "0"),
        cancels_dipole=logical(field.findtext("dipole_correction")),
    )


def beyond_semilocal(root: Element, name: str, folder: Path) -> str:
    if root.find("output/dft/hybrid") is not None or functional.is_hybrid(name):
        return "a hybrid functional"
    # A stale file must not condemn a run whose functional is plainly an LDA or GGA.
    has_kinetic_density = not functional.is_known(name) and any(folder.glob("ekin-density*"))
    return "a meta-GGA functional" if functional.is_meta_gga(name) or has_kinetic_density else ""


def _present(terms: dict[str, bool]) -> tuple[str, ...]:
    return tuple(term for term, is_present in terms.items() if is_present)


def unknown_nonlocal(root: Element, is_augmented: bool) -> tuple[str, ...]:
    def with_augmentation(key: str) -> bool:
        return is_augmented and any(logical(node.text) for node in root.iter(key))

    constraint = word(root, "input/spin_constraints/spin_constraints")
    terms = {
        "augmentation in real space (tqr, real_space_q)": with_augmentation("real_space_q"),
        "smoothed augmentation (tq_smoothing)": with_augmentation("tq_smoothing"),
        "a homogeneous electric field (lelfield)": "homogen" in word(root, "input/electric_field/electric_potential"),
        "real-space projectors (real_space)": logical(root.findtext("output/algorithmic_info/real_space_beta")),
        "smoothed projectors (tbeta_smoothing)": logical(root.findtext("input/electron_control/tbeta_smoothing")),
        "a modified kinetic energy (qcutz)": number(root.findtext("input/ekin_functional/qcutz") or "0") > 0,
        "a constraint or magnetic field on the spins": constraint not in ("", "none"),
    }
    return _present(terms)


def unknown_fields(root: Element) -> tuple[str, ...]:
    isolated = _assume_isolated(root)
    terms = {
        f"the boundary condition assume_isolated = '{isolated}'": isolated not in _ISOLATIONS,
        "a charged gate": logical(root.findtext("input/electric_field/gate_settings/use_gate")),
        "a RISM solvent": logical(root.findtext("input/control_variables/rism")),
    }
    return _present(terms)


def van_der_waals(root: Element) -> tuple[str, ...]:
    correction = word(root, "output/dft/vdW/vdw_corr")
    kernel = word(root, "output/dft/vdW/non_local_term")
    has_potential = correction.startswith(("ts", "tkat", "mbd", "many"))
    terms = {
        f"the van der Waals potential of vdw_corr = '{correction}'": has_potential,
        "a non-local van der Waals functional": kernel not in ("", "none"),
    }
    return _present(terms)


def imposed_occupations(root: Element) -> str:
    kinds = (word(root, path) for path in ("input/bands/occupations", "output/band_structure/occupations_kind"))
    if "from_input" in kinds:
        return "occupations = 'from_input'"
    return "twochem = .true." if any(logical(node.text) for node in root.iter("twochem")) else ""
