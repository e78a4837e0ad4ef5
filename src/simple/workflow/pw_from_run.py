"""An input of pw.x with the Hamiltonian of a finished run, for an nscf run or a new scf run."""

import numpy as np

from simple.arrays import Array
from simple.crystal.kgrid import grid_for_spacing
from simple.errors import SimpleError
from simple.files.namelists import quoted
from simple.qe_reader.hubbard import FIRST_WITH_CARD
from simple.qe_reader.schema import Schema
from simple.units import RY_EV
from simple.workflow.material import Material
from simple.workflow.pw_input import PwInput
from simple.workflow.pw_steps import in_our_folder, with_pbe

_SPACING = 0.15  # 1/bohr, of the k-points of a new density
_METAL_SMEARING = "0.02"  # Ry
_MAGNET_SMEARING = "0.005"  # Ry; pw.x needs some to find a moment
_ISOLATIONS = {"none": "none", "2d": "2D", "mt": "mt"}


def _has_card(schema: Schema) -> bool:
    return bool(schema.version and schema.version >= FIRST_WITH_CARD)


def obstacle(schema: Schema) -> str:
    """Return what of a run cannot be put into an input again."""
    obstacles = [*schema.nonlocal_terms, *schema.local_terms, schema.imposed_occupations]
    if hubbard := schema.state.hubbard:
        if hubbard.pairs:
            obstacles.append("an intersite V")
        if any(shell and (shell.alpha or shell.beta) for shell in hubbard.shells):
            obstacles.append("Hubbard_alpha or Hubbard_beta")
        if any(shell and shell.slater for shell in hubbard.shells):
            obstacles.append("DFT+U in Liechtenstein's form")
    return next(filter(None, obstacles), "")


def _check(schema: Schema) -> None:
    if finding := obstacle(schema):
        raise SimpleError(
            f"The save folder lacks the empty bands or the k-points that are needed, and with {finding} the input of "
            "an nscf run cannot be made from it.",
            "Give the input of its scf run in place of the folder.",
        )


def _spin(schema: Schema) -> dict[str, object]:
    """Return the keys of the spin. The magnetisation is in the density, but pw.x takes its symmetry from these."""
    state = schema.state
    keys = dict[str, object]()
    if state.spin == "none":
        return keys
    for number, (size, theta, phi) in enumerate(schema.starting_spins, 1):
        keys[f"starting_magnetization({number})"] = size
        if state.spin == "noncollinear":
            keys |= {f"angle1({number})": np.degrees(theta), f"angle2({number})": np.degrees(phi)}
    if state.spin == "collinear":
        return keys | {"nspin": 2} | ({} if state.fixed_moment is None else {"tot_magnetization": state.fixed_moment})
    return keys | {"noncolin": ".true.", "lspinorb": f".{state.spin_orbit}.".lower()}


def _field(schema: Schema) -> tuple[dict[str, str], dict[str, object]]:
    """Return the keys of &control and of &system for an applied field and a dipole correction."""
    if not (field := schema.state.sawtooth):
        return {}, {}
    control = {"tefield": ".true.", "dipfield": f".{field.cancels_dipole}.".lower()}
    return control, {"edir": field.axis + 1, "emaxpos": field.peak, "eopreg": field.drop, "eamp": field.strength}


def _hubbard(schema: Schema) -> tuple[dict[str, object], dict[str, list[str]]]:
    """Return the keys and the cards of DFT+U, in the form that the pw.x of the run reads."""
    hubbard = schema.state.hubbard
    keys = dict[str, object]()
    rows = []
    if hubbard is None:
        return {}, {}
    for number, shell in enumerate(hubbard.shells):
        for name, value in (("U", shell.u), ("J0", shell.j0)) if shell else ():
            if shell and value:
                orbital = schema.state.pseudopotentials[number].orbitals[shell.orbital].label.lower()
                keys[f"hubbard_{name.lower()}({number + 1})"] = f"{RY_EV * value:.8f}"
                rows.append(f"{name} {schema.labels[number]}-{orbital} {RY_EV * value:.8f}")
    if _has_card(schema):
        return {}, {"HUBBARD": [hubbard.projection, *rows]}
    return keys | {"lda_plus_u": ".true.", "u_projection_type": quoted(hubbard.projection)}, {}


def _row(numbers: Array) -> str:
    return " ".join(f"{x:.14f}" for x in numbers)


def scf_input_of_run(schema: Schema, prefix: str) -> PwInput:
    _check(schema)
    state = schema.state
    crystal = schema.state.crystal
    system: dict[str, object] = {"ibrav": 0, "celldm(1)": crystal.alat}
    system |= {"nat": len(crystal.species), "ntyp": len(schema.labels), "input_dft": quoted(state.functional)}
    system |= {"ecutwfc": state.ecutwfc, "ecutrho": state.ecutrho}
    system |= {"tot_charge": round(state.ionic_charge - state.electrons, 8)}
    system |= {f"nr{axis + 1}": size for axis, size in enumerate(state.dense_grid)}
    system |= {"occupations": "'smearing'", "degauss": "0.001"} | _spin(schema)
    system |= {"assume_isolated": quoted(_ISOLATIONS[state.isolation])}
    control, field = _field(schema)
    hubbard_keys, hubbard_cards = _hubbard(schema)

    atoms = zip(crystal.species, crystal.positions, strict=True)
    cards = {
        "ATOMIC_SPECIES": ["", *(f"{a} 1.0 {b}" for a, b in zip(schema.labels, schema.upf_names, strict=True))],
        "CELL_PARAMETERS": ["alat", *map(_row, crystal.cell / crystal.alat)],
        "ATOMIC_POSITIONS": ["crystal", *(f"{schema.labels[species]} {_row(place)}" for species, place in atoms)],
    }
    entries = {key: str(value) for key, value in (system | field | hubbard_keys).items()}
    return in_our_folder(
        PwInput({"control": control, "system": entries, "electrons": {}}, cards | hubbard_cards), prefix
    )


def input_for_new_density(schema: Schema, prefix: str, material: Material) -> PwInput:
    """Return the input of an scf run for the same material. PBE takes the place of a hybrid or a meta-GGA."""
    state = schema.state
    scf = scf_input_of_run(schema, prefix).changed("electrons", conv_thr="1d-8")
    scf = with_pbe(scf) if schema.beyond_semilocal else scf
    if material.is_metal:
        scf = scf.changed("system", degauss=_METAL_SMEARING)
    elif state.spin == "collinear" and state.fixed_moment is None:
        scf = scf.changed("system", degauss=_MAGNET_SMEARING)
    else:
        scf = scf.changed("system", occupations=None, degauss=None)
    shape = np.where(material.geometry.across | material.is_molecule, 1, grid_for_spacing(state.crystal, _SPACING))
    return scf.with_card("K_POINTS", "automatic", "{} {} {} 0 0 0".format(*shape))
