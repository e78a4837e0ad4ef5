"""The three namelists."""

import math
import os
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar

from simple.arrays import Shape
from simple.errors import SimpleError
from simple.ip.smearing import COLD, FERMI_DIRAC, MAX_ORDER
from simple.jobs.keys import key

MAX_IP_GRID = 256**3
MAX_BSE_GRID = 64**3
MAX_ROWS = 10**6
MAX_COUPLED_STEPS = 10**4
MAX_ENERGY_RY = 100.0
SEPARABLE_ABOVE = 12_000  # transitions

_AXIS = {"length": 3, "limits": (1, 2000)}
_SMEARINGS = (FERMI_DIRAC, COLD, *range(MAX_ORDER + 1))
_WIDTH = {"unit": "Ry", "limits": (1e-5, 10)}
_BY_SPIN = {"length": 2, "fewer": True, "by_spin": True}
_BANDS = (0, 10**6)
_STRETCH = {"limits": (0.1, 10), "new": True}


def check_grid(name: str, shape: Shape | None, limit: int) -> None:
    if shape is not None and math.prod(shape) > limit:
        raise SimpleError(f"{name} = {shape} has {math.prod(shape):,} points.", f"The limit is {limit:,}: lower it.")


def _check_range(low: str, high: str, settings: object) -> None:
    if getattr(settings, low) >= getattr(settings, high):
        raise SimpleError(
            f"{low} = {getattr(settings, low)} is not below {high} = {getattr(settings, high)}.", f"Raise {high}."
        )


@dataclass(frozen=True)
class Common:
    prefix: str = key("pwscf", str, "prefix of the pw.x run")
    outdir: str | None = key(None, str, "outdir of the pw.x run", automatic="$ESPRESSO_TMPDIR, else ./")
    max_memory: float | None = key(
        None, float, "memory of one rank", unit="GB", automatic="80 % of the rank's share", limits=(1e-6, 1e6), new=True
    )

    @property
    def folder(self) -> Path:
        return Path(self.outdir or os.environ.get("ESPRESSO_TMPDIR") or ".")

    def file(self, suffix: str) -> Path:
        return self.folder / f"{self.prefix}{suffix}"


@dataclass(frozen=True)
class Restartable(Common):
    checkpoint_interval: float = key(
        120.0, float, "time between checkpoints; negative for none", unit="s", limits=(-1e9, 1e9), new=True
    )


@dataclass(frozen=True)
class SecondSettings(Restartable):
    """What simple-ip and simple-bse share."""

    scissor: float = key(
        0.0, float, "added to every empty band of an insulator; not in Ry", unit="eV", limits=(-1e3, 1e3), new=True
    )
    direct_gap: float | None = key(
        None,
        float,
        "the smallest direct gap that is wanted, in place of scissor",
        unit="eV",
        automatic="as scissor leaves it",
        limits=(1e-3, 1e3),
        new=True,
    )
    valence_stretch: float = key(1.0, float, "factor on the depth of a filled state below the gap", **_STRETCH)
    conduction_stretch: float = key(1.0, float, "factor on the height of an empty state above the gap", **_STRETCH)

    @property
    def needs_band_edges(self) -> bool:
        return self.direct_gap is not None or (self.valence_stretch, self.conduction_stretch) != (1, 1)

    @property
    def corrects_gap(self) -> bool:
        return self.needs_band_edges or self.scissor != 0

    def __post_init__(self) -> None:
        if self.scissor and self.direct_gap:
            raise SimpleError("scissor and direct_gap both set the gap.", "Leave one out.")


@dataclass(frozen=True)
class PrepareSettings(Common):
    PROGRAM: ClassVar[str] = "simple"
    GROUP: ClassVar[str] = "inputsimple"
    OWNER: ClassVar[str] = ""

    calc_mode: int = key(0, int, "0 prepares for simple-bse, 1 for simple-ip", choices=(0, 1))
    num_nbndv: tuple[int, ...] | None = key(
        None,
        int,
        "occupied bands, per spin channel",
        automatic="from the electrons",
        length=2,
        fewer=True,
        limits=_BANDS,
    )
    num_val: int | tuple[int, int] | None = key(
        None,
        int,
        "bands kept up to num_nbndv; the BSE takes one for each spin channel too",
        automatic="num_nbndv",
        limits=(1, 10**6),
        **_BY_SPIN,
    )
    num_cond: int | tuple[int, int] | None = key(
        None,
        int,
        "bands kept above num_nbndv; the same",
        automatic="all; with interp_grid, at most num_nbndv + 2 (4 for spinors)",
        **_BY_SPIN,
        limits=_BANDS,
    )
    s_bands: float = key(5e-4, float, "squared norm of a state that the basis may miss", limits=(0, 0.99))
    s_product: float = key(0.01, float, "the same for the products of the optimal engine", limits=(0, 1e3))
    nkpoints: Shape | None = key(
        None,
        int,
        "BSE: the nscf grid. IP: the nodes of nonlocal_interpolation, and the default interp_grid",
        automatic="BSE: from the run",
        **_AXIS,
    )
    nonlocal_commutator: bool = key(True, bool, "IP: allow the non-local term in the velocity")
    w_type: int = key(0, int, "screening: 0 from GWL, 1 model, 2 built-in RPA", choices=(0, 1, 2))
    epsm: float | None = key(None, float, "model screening: the dielectric constant", limits=(0, 1e6))
    lambdam: float | None = key(
        None,
        float,
        "model screening: the wave number where it fades",
        unit="1/Å",
        automatic="from the valence density and epsm",
        limits=(0, 1e3),
    )
    numpw: int | None = key(None, int, "GWL's numw_prod", automatic="from the GWL files", limits=(0, 10**6))
    l_truncated_coulomb: bool = key(False, bool, "cut the interaction off, for a molecule at Γ")
    truncation_radius: float | None = key(
        None, float, "where it is cut off", unit="bohr", automatic="half the shortest cell edge", limits=(0, 1e4)
    )
    n_shrink: int = key(1, int, "the k-points are a patch of a grid this many times finer", limits=(1, 1000))
    l_debug: bool = key(False, bool, "no effect")
    n_debug: int = key(0, int, "no effect")
    product_basis: str = key(
        "auto",
        str,
        f"BSE engine; above {SEPARABLE_ABOVE:,} transitions or with interp_grid, 'auto' is the quicker of 'dense' and "
        "'separable', and else 'optimal'",
        choices=("auto", "optimal", "separable", "dense"),
        new=True,
    )
    s_separable: float | None = key(
        None,
        float,
        "share of the pair densities' squared norm that the separable fit may miss",
        automatic="0.0003 to 0.008, looser for strong screening and many k-points; a third for ultrasoft and PAW",
        limits=(1e-10, 0.5),
        new=True,
    )
    pair_cutoff: float | None = key(
        None,
        float,
        "BSE with ultrasoft or PAW potentials: largest |G|² of the pair densities, from that of the states to ecutrho",
        unit="Ry",
        automatic="as far as the augmentation charges matter",
        limits=(0.1, 1e4),
        new=True,
    )
    sheet: bool | None = key(
        None, bool, "whether the cell holds one sheet in vacuum", automatic="from the geometry", new=True
    )
    screening_length: float | None = key(
        None,
        float,
        "w_type = 1 for a sheet: r₀ of the Rytova-Keldysh model, in place of epsm and lambdam",
        unit="Å",
        limits=(0, 1e4),
        new=True,
    )
    eps_surroundings: float = key(
        1.0, float, "that model: the mean dielectric constant above and below the sheet", limits=(1, 1e4), new=True
    )
    legacy_gwl_scaling: bool = key(False, bool, "scale the GWL screening as simple.x does, which is wrong", new=True)
    legacy_coulomb: bool = key(
        False, bool, "average the interaction and take q as simple.x does, which splits degenerate excitons", new=True
    )
    interp_grid: Shape | None = key(None, int, "BSE: interpolate the states to this grid", new=True, **_AXIS)
    interp_shift: tuple[float, float, float] = key(
        (0.0, 0.0, 0.0), float, "its offset, in grid steps", length=3, limits=(-1, 1), new=True
    )
    patch_tolerance: float | None = key(
        None,
        float,
        "BSE: as in simple-ip, for the states of interp_grid; those of the RPA get ten times as much",
        unit="meV",
        automatic="1000 times s_bands, at most 0.5",
        limits=(0, 1e3),
        new=True,
    )
    rpa_cutoff: float | None = key(
        None,
        float,
        "RPA: largest |q+G|²",
        unit="Ry",
        automatic="a quarter of ecutwfc, at least 5; for ultrasoft and PAW potentials at least ecutrho / 16",
        limits=(0.1, 1e3),
        new=True,
    )
    rpa_bands: int | None = key(None, int, "RPA: bands in all", automatic="all of the run", limits=(2, 10**6), new=True)
    rpa_kgrid: Shape | None = key(
        None, int, "RPA: the k-grid, shifted by half a step", automatic="twice rpa_qgrid", new=True, **_AXIS
    )
    rpa_qgrid: Shape | None = key(
        None,
        int,
        "RPA: the q-grid; it must divide rpa_kgrid",
        automatic="a spacing near 0.27/bohr; for a sheet in thirds, and one point across",
        new=True,
        **_AXIS,
    )
    potential_file: tuple[str, ...] | None = key(
        None, str, "local potential from pp.x (plot_num=1); up and down with nspin=2", length=2, fewer=True, new=True
    )
    check_eigenvalues: bool = key(
        True, bool, "BSE on the states of pw.x: check them against their eigenvalues", new=True
    )
    check_interpolation: bool = key(True, bool, "compare interpolated bands with plane-wave ones", new=True)

    def idle_keys(self) -> dict[str, str]:
        """Keys that were given and have no effect, each with the reason. The Fortran's keys are given by habit."""
        is_bse, reasons = self.calc_mode == 0, {}
        if self.interp_grid and not is_bse:
            reasons["interp_grid"] = "for calc_mode = 1 it belongs in the input of simple-ip"
        if any(self.interp_shift) and not (self.interp_grid and is_bse):
            reasons["interp_shift"] = "it shifts the interp_grid of calc_mode = 0"
        if self.patch_tolerance is not None and not is_bse:
            reasons["patch_tolerance"] = "for calc_mode = 1 it belongs in the input of simple-ip"
        for name in ("rpa_cutoff", "rpa_bands", "rpa_kgrid", "rpa_qgrid"):
            if getattr(self, name) and not (self.w_type == 2 and is_bse):
                reasons[name] = "it needs calc_mode = 0 and w_type = 2"
        if self.screening_length is not None and not (self.w_type == 1 and is_bse):
            reasons["screening_length"] = "it needs calc_mode = 0 and w_type = 1"
        if self.eps_surroundings != 1 and not self.is_keldysh:
            reasons["eps_surroundings"] = "it needs calc_mode = 0, w_type = 1 and screening_length"
        for name in ("epsm", "lambdam"):
            if getattr(self, name) and self.is_keldysh:
                reasons[name] = "screening_length chooses the Rytova-Keldysh model"
        return reasons

    @property
    def is_keldysh(self) -> bool:
        return self.calc_mode == 0 and self.w_type == 1 and self.screening_length is not None

    def __post_init__(self) -> None:
        if self.calc_mode == 1:
            check_grid("nkpoints", self.nkpoints, MAX_IP_GRID)
            return
        for name in ("interp_grid", "rpa_kgrid", "rpa_qgrid"):
            check_grid(name, getattr(self, name), MAX_BSE_GRID)
        if self.w_type == 1 and not self.is_keldysh and ((self.epsm or 0) < 1 or self.lambdam == 0):
            raise SimpleError(
                "Model screening (w_type = 1) needs epsm of at least 1, and lambdam positive or left out.",
                "Set epsm to the dielectric constant (silicon has 12, with lambdam near 2.7), for a sheet "
                "screening_length, or use w_type = 2.",
            )
        if self.l_truncated_coulomb and (self.w_type == 2 or self.interp_grid or self.truncation_radius == 0):
            raise SimpleError(
                "l_truncated_coulomb is for a molecule at Γ, with w_type 0 or 1 and a positive truncation_radius.",
                "Leave out w_type = 2 and interp_grid, or the truncation.",
            )
        if self.n_shrink > 1 and (self.interp_grid or self.l_truncated_coulomb):
            raise SimpleError(
                "n_shrink describes a patch of nscf k-points.", "Leave it out with interp_grid or truncation."
            )


@dataclass(frozen=True)
class IpSettings(SecondSettings):
    PROGRAM: ClassVar[str] = "simple-ip"
    GROUP: ClassVar[str] = "inputsimpleip"
    OWNER: ClassVar[str] = "simpleip_in"

    interp_grid: Shape | None = key(
        None,
        int,
        "the k-grid",
        automatic="nkpoints of simple, else from a spacing of 0.035/bohr, finer until the error is under 3 %; "
        "for a sheet 0.008, and one point across",
        **_AXIS,
    )
    fermi_ngauss: int | None = key(
        None,
        int,
        "smearing for the Fermi level: -99 Fermi-Dirac, -1 cold, n Methfessel-Paxton",
        automatic="-99, or -1 if fermi_degauss is given",
        choices=_SMEARINGS,
    )
    fermi_degauss: float | None = key(
        None,
        float,
        "its width; unused with tetrahedra",
        unit="Ry",
        automatic="elec_temp, or 0.02 if fermi_ngauss is given",
        limits=(0, 10),
    )
    fermi_energy: float = key(-1.0, float, "the Fermi level; -1 computes it", unit="Ry", limits=(-1e3, 1e3))
    elec_temp: float = key(0.0018375, float, "temperature of the occupations", unit="Ry", limits=(0, 10))
    drude_ngauss: int = key(FERMI_DIRAC, int, "smearing for the Drude term, DOS and JDOS", choices=_SMEARINGS)
    drude_degauss: float = key(0.00735, float, "its width in the Drude term", **_WIDTH)
    inter_broadening: float = key(0.00735, float, "broadening of transitions, DOS and JDOS", **_WIDTH)
    intra_broadening: float = key(0.00735, float, "damping of the Drude term", unit="Ry", limits=(0, 10))
    wmin: float = key(0.0, float, "first frequency", unit="Ry", limits=(0, MAX_ENERGY_RY))
    wmax: float = key(0.735, float, "last frequency", unit="Ry", limits=(0, MAX_ENERGY_RY))
    nw: int = key(1001, int, "number of frequencies", limits=(2, MAX_ROWS))
    delta_energy_dos: float = key(0.000735, float, "energy step of the DOS", **_WIDTH)
    nonlocal_commutator: bool | None = key(
        None, bool, "include the non-local term in the velocity", automatic="as in the input of simple"
    )
    nonlocal_interpolation: bool = key(False, bool, "take the projectors trilinearly between the nodes of nkpoints")
    tetrahedron_method: bool = key(False, bool, "linear tetrahedra for the Fermi level and the DOS")
    h_level: int = key(2, int, "0 kinetic energy only, 1 adds the local potential, 2 or more is all", limits=(0, 1000))
    patch_tolerance: float | None = key(
        None,
        float,
        "mean error of the bands that solving a dense grid by patches may add; 0 takes the whole basis everywhere",
        unit="meV",
        automatic="0.5, or less in proportion for an inter_broadening under 0.1 eV; 0 for a flat grid",
        limits=(0, 1e3),
        new=True,
    )
    use_symmetry: bool = key(True, bool, "sum over the irreducible k-points only", new=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        check_grid("interp_grid", self.interp_grid, MAX_IP_GRID)
        _check_range("wmin", "wmax", self)
        if self.wmax > 2e5 * self.inter_broadening:
            raise SimpleError("wmax is over 200,000 times inter_broadening.", "Lower wmax or raise inter_broadening.")
        if (
            self.fermi_smearing
            and self.fermi_smearing[1] < 1e-8
            and self.fermi_energy == -1
            and not self.tetrahedron_method
        ):
            raise SimpleError("fermi_degauss is zero.", "Give a width, a fermi_energy, or use tetrahedron_method.")

    @property
    def fermi_smearing(self) -> tuple[int, float] | None:
        """The kind and the width, if either is given."""
        kind, width = self.fermi_ngauss, self.fermi_degauss
        if kind is None and width is None:
            return None
        return COLD if kind is None else kind, 0.02 if width is None else width


@dataclass(frozen=True)
class BseSettings(SecondSettings):
    PROGRAM: ClassVar[str] = "simple-bse"
    GROUP: ClassVar[str] = "inputsimple"
    OWNER: ClassVar[str] = "simple_in"

    task: int = key(1, int, "0 the lowest excitons, 1 the spectrum by Haydock's recursion", choices=(0, 1))
    h_level: int = key(
        3, int, "0 diagonal, 1 adds exchange, 2 the bare direct term, 3 screens it", choices=(0, 1, 2, 3)
    )
    spin_state: int | None = key(
        None,
        int,
        "0 triplets, 1 singlets, 2 spinors or collinear spin",
        automatic="1 or 2, from the run",
        choices=(0, 1, 2),
    )
    scissor: float = key(0.0, float, "added to every transition energy", unit="eV", limits=(-1e3, 1e3))
    lanczos_step: int | None = key(
        None,
        int,
        "Haydock steps",
        automatic="until the spectrum changes by under 0.2 %, and once for equal directions",
        limits=(2, 10**5),
    )
    diago: int = key(1, int, "0 steepest descent, 1 conjugate gradients", choices=(0, 1))
    nvec: int = key(6, int, "number of excitons", limits=(1, 9999))
    thr_evc: float = key(1e-5, float, "accuracy of their energies", unit="eV", limits=(1e-30, 10))
    max_nstep: int = key(500, int, "most iterations of the eigensolver", limits=(1, 10**7))
    l_step: float = key(0.5, float, "trial step; no effect, as the step taken is the best one", limits=(0, 1e6))
    omega_min: float = key(0.0, float, "first energy of the spectrum", unit="eV", limits=(0, 1e4))
    omega_max: float = key(10.0, float, "last energy of the spectrum", unit="eV", limits=(0, 1e4))
    spectrum_points: int = key(1001, int, "number of energies", limits=(2, MAX_ROWS))
    eta: float = key(0.0147, float, "broadening of the spectrum", **_WIDTH)
    nonlocal_commutator: bool = key(
        False, bool, "include the non-local term in the dipoles; ultrasoft and PAW ones always have it", new=True
    )
    coupling: bool = key(
        False, bool, "go beyond the Tamm-Dancoff approximation; a spectrum then needs over twice the steps", new=True
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        _check_range("omega_min", "omega_max", self)
        if self.coupling and self.task == 1 and (self.lanczos_step or 0) > MAX_COUPLED_STEPS:
            raise SimpleError(f"With coupling, lanczos_step may be at most {MAX_COUPLED_STEPS:,}.", "Lower it.")


SETTINGS_OF = {settings.PROGRAM: settings for settings in (PrepareSettings, IpSettings, BseSettings)}
