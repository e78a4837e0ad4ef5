"""The inputs of the two pw.x runs, made from the user's scf input."""

import math
import os
import re
from pathlib import Path

import numpy as np

from simple.arrays import Shape, shape3
from simple.crystal.kgrid import grid_for_spacing
from simple.errors import SimpleError
from simple.files.namelists import quoted
from simple.qe_reader.functional import is_hybrid, is_meta_gga
from simple.qe_reader.upf import functional_of
from simple.units import RY_EV
from simple.workflow.choices import Choices
from simple.workflow.material import Material
from simple.workflow.pw_input import PwInput

OUTDIR = "out"
POTENTIALS = "pseudo"
TWINS = "pseudo/relativistic"
_SMALL_ZONE = 0.45  # 1/bohr; along a shorter reciprocal vector, Γ and its images span the basis well enough
_USUAL_PHOTON = 10.0  # eV
_BANDS_BEYOND = {"quick": 5.0, "normal": 10.0, "accurate": 20.0}  # eV past the photons; ε₁ needs them
_LOOSEST_NSCF = 1e-8  # conv_thr, from which pw.x takes the accuracy of its states
_QUICK_THRESHOLD = 1e-6
_QUICK_COARSENESS = 1.4
_FEW_POINTS = 4  # along an axis; --quick takes none of so few away
_OF_EXACT_EXCHANGE = re.compile(
    r"nqx[123]|exx.*|screening_parameter|gau_parameter|x_gamma_extrapolation|ecutfock|ecutvcut|ace|localization_thr"
)
_ELSEWHERE = ("wfcdir", "restart_mode", "disk_io", "wf_collect")  # these keys would move or leave out the states


def prefix_for(name: str) -> str:
    """Return a prefix that is safe as a file name, and no longer than pw.x allows."""
    return re.sub(r"[^\w.+-]", "_", name, flags=re.A).strip("._-")[:40] or "pwscf"


def functional_beyond_semilocal(given: PwInput, potentials: dict[str, Path]) -> str:
    """Return the name of the functional of an input, if that is a hybrid or a meta-GGA."""
    name = given.word("system", "input_dft").strip() or functional_of(next(iter(potentials.values())))
    return name if is_hybrid(name) or is_meta_gga(name) else ""


def with_pbe(given: PwInput) -> PwInput:
    of_exchange = dict.fromkeys(filter(_OF_EXACT_EXCHANGE.fullmatch, given.namelists["system"]))
    given = given.changed("system", "GW starts from this functional.", input_dft="'pbe'", **of_exchange)
    return given.changed("electrons", adaptive_thr=None, conv_thr_init=None, conv_thr_multi=None, exx_maxstep=None)


def check_scf(given: PwInput) -> None:
    calculation = given.word("control", "calculation", "scf").strip().lower()
    if calculation in ("nscf", "bands"):
        raise SimpleError(
            f"This is the input of a run with calculation = '{calculation}', which needs the density of an scf run.",
            "Give the input of that scf run, or its save folder.",
        )
    if calculation != "scf":
        raise SimpleError(
            f"This input has calculation = '{calculation}', and a spectrum needs atoms that stay where they are.",
            "Run it with pw.x first. Then copy its final cell and positions into an input with calculation = 'scf'.",
        )


def find_potentials(given: PwInput, source: Path) -> dict[str, Path]:
    """Return the file of each species. A relative pseudo_dir counts from here, as in pw.x, and else from the input."""
    usual = os.environ.get("ESPRESSO_PSEUDO") or "~/espresso/pseudo"
    stated = Path(os.path.expanduser(given.word("control", "pseudo_dir", usual).strip()))
    folders = list(dict.fromkeys([stated.absolute(), source.absolute().parent / stated]))
    paths = {}
    for label, name in given.potentials.items():
        if not (present := [folder / name for folder in folders if (folder / name).is_file()]):
            raise SimpleError(
                f"The pseudopotential {name} of {label} is not in {' or '.join(map(str, folders))}.",
                "Put the file there, or correct pseudo_dir or its name in ATOMIC_SPECIES.",
            )
        paths[label] = present[0]
    if len({path.name for path in paths.values()}) < len(set(paths.values())):
        raise SimpleError("Two pseudopotentials in different folders have the same name.", "Rename one.")
    return paths


def in_our_folder(given: PwInput, prefix: str) -> PwInput:
    comment = "All files stay in this folder, which has copies of the pseudopotentials."
    places = {"outdir": quoted(f"./{OUTDIR}"), "pseudo_dir": quoted(f"./{POTENTIALS}"), "prefix": quoted(prefix)}
    return given.changed("control", comment, **places).changed("control", "", **dict.fromkeys(_ELSEWHERE))


def scf_input(given: PwInput, prefix: str) -> PwInput:
    species = [f"{label} {mass} {Path(name).name}" for label, mass, name in given.species]
    restarts = [key for key in ("startingpot", "startingwfc") if given.word("electrons", key).lower() == "file"]
    fresh = in_our_folder(given, prefix).changed("electrons", "", **dict.fromkeys(restarts))
    return fresh.changed("control", calculation="'scf'").with_card("ATOMIC_SPECIES", "", *species)


def quicker(scf: PwInput) -> PwInput:
    """Return an scf input without forces, and with no more k-points and digits than a quick spectrum can show."""
    threshold = max(scf.number("electrons", "conv_thr", _QUICK_THRESHOLD), _QUICK_THRESHOLD)
    scf = scf.changed("control", tstress=None, tprnfor=None)
    scf = scf.changed("electrons", "This will do for --quick.", conv_thr=f"{threshold:g}")
    numbers = scf.automatic_grid
    if len(numbers) < 6:
        return scf
    counts = (min(count, max(math.ceil(count / _QUICK_COARSENESS), _FEW_POINTS)) for count in numbers[:3])
    return scf.with_card("K_POINTS", scf.cards["K_POINTS"][0], " ".join(map(str, [*counts, *numbers[3:6]])))


def nscf_grid(material: Material) -> Shape:
    """Return the k-points whose states make the basis. Three along an axis of a sheet hold the point K."""
    is_sampled = (np.array(grid_for_spacing(material.crystal, _SMALL_ZONE)) > 1) & ~material.geometry.across
    return shape3(
        np.where(
            is_sampled & (not material.is_molecule),
            3 if material.geometry.sheet else 4 if material.geometry.wire else 2,
            1,
        )
    )


def nscf_bands(material: Material, choices: Choices) -> int:
    photon = np.fmax(choices.highest_photon, _USUAL_PHOTON)
    beyond = _BANDS_BEYOND[choices.effort] - _BANDS_BEYOND["normal"] * material.is_molecule  # a box has many bands
    return material.filled + material.bands_within((photon + beyond) / RY_EV) + 2 * material.components


def nscf_input(scf: PwInput, material: Material, choices: Choices) -> PwInput:
    nscf = scf.changed("control", calculation="'nscf'", tstress=None, tprnfor=None)
    comment = "The filled bands, and empty ones to beyond the highest photon energy. GW makes its own higher bands."
    nscf = nscf.changed("system", comment, nbnd=str(nscf_bands(material, choices)))
    if scf.word("system", "occupations").lower().startswith("tetrahedra"):
        nscf = nscf.changed("system", "Tetrahedra need more k-points.", occupations="'smearing'", degauss="0.01")
    threshold = min(scf.number("electrons", "conv_thr", 1), _LOOSEST_NSCF)
    comment = "The empty bands must be as exact as the filled ones. This solver is slow, but seldom fails."
    solver = {"diago_full_acc": ".true.", "diagonalization": "'cg'", "conv_thr": f"{threshold:g}"}
    nscf = nscf.changed("electrons", comment, **solver, startingpot=None, diago_thr_init=None)
    has_hubbard = scf.is_set("system", "lda_plus_u") or "HUBBARD" in scf.cards
    if material.is_molecule and material.components == 1 and not has_hubbard:  # with those, pw.x has no real states
        return nscf.with_card("K_POINTS", "gamma")
    return nscf.with_card("K_POINTS", "automatic", " ".join(map(str, nscf_grid(material))) + " 0 0 0")


def resumed(nscf: PwInput) -> PwInput:
    """Return the input that goes on from the states of an nscf run."""
    comment = "The solver of nscf.in has left some bands unconverged. This one goes on from its states."
    return nscf.changed("electrons", comment, diagonalization="'david'", startingwfc="'file'")
