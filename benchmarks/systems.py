"""The crystals of the benchmarks, and their inputs for pw.x."""

import gzip
import os
import re
import sys
from dataclasses import dataclass, replace
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT / "scripts"))

from pw_runs import CORNERS, CUBE, HALVES, METAL, NOSYM, call, listed, pw_input  # noqa: E402

EXAMPLE_PSEUDO = ROOT / "examples" / "pseudo"
PSEUDO_FOLDERS = [
    *(Path(folder) for folder in os.environ.get("ONCV_PSEUDO", "").split(os.pathsep) if folder),
    EXAMPLE_PSEUDO,
    Path(os.environ.get("ESPRESSO_PSEUDO", "/usr/share/espresso/pseudo")),
    Path("/usr/share/doc/quantum-espresso"),
]


@dataclass(frozen=True)
class System:
    prefix: str
    pseudo: str
    cell: str
    positions: list
    scf_grid: str
    bands: int
    kpoints: str
    solver: str = "diagonalization='cg', diago_full_acc=.true., conv_thr=1d-12"
    nscf_keys: str = NOSYM
    others: tuple = ()  # pseudopotentials of the atoms after the first, if they differ
    vectors: str = ""  # the rows of CELL_PARAMETERS, for ibrav=0
    folders: tuple = tuple(PSEUDO_FOLDERS)  # where its pseudopotentials are sought

    @property
    def files(self):
        """One for each atom."""
        return [self.pseudo, *(self.others or [self.pseudo] * (len(self.positions) - 1))]

    def run_scf(self, folder):
        folder.mkdir(parents=True, exist_ok=True)
        for name in set(self.files):
            found = [path for root in self.folders for path in root.rglob(f"{name}*")]
            if not found:
                raise SystemExit(f"{name} is missing: install quantum-espresso-data, or see run.py --help.")
            data = found[0].read_bytes()
            (folder / name).write_bytes(gzip.decompress(data) if found[0].suffix == ".gz" else data)
        self.run_pw("scf", folder)

    def pw_text(self, calculation):
        elements = [re.match("[A-Za-z]+", name)[0].title() for name in self.files]
        species = dict(zip(elements, self.files, strict=True))
        atoms = [(element, " ".join(map(str, at))) for element, at in zip(elements, self.positions, strict=True)]
        if calculation == "nscf":
            system, electrons, kpoints = f"{self.cell}, nbnd={self.bands}, {self.nscf_keys}", self.solver, self.kpoints
        else:
            system, electrons, kpoints = self.cell, "conv_thr=1d-10", f"automatic\n{self.scf_grid}"
        return pw_input(calculation, self.prefix, system, electrons, species, atoms, kpoints, self.vectors)

    def run_pw(self, calculation, folder):
        call("pw.x", self.pw_text(calculation), folder, calculation)


EIGHT_SILICON = [tuple(x + shift for x in half) for shift in (0, 0.25) for half in HALVES if sum(half) % 1 == 0]
SG15, VBC = "Ag_ONCV_PBE-1.0.upf", "Si.pz-vbc.UPF"
SILICON = System("si", VBC, "ibrav=1, celldm(1)=10.26, ecutwfc=20", EIGHT_SILICON, "4 4 4 1 1 1", 40, "")

COPPER = System(
    "cu",
    "Cu.pbe-paw.upf",
    f"ibrav=2, celldm(1)=6.82, ecutwfc=45, ecutrho=270, {METAL}",
    [(0, 0, 0)],
    "12 12 12 0 0 0",
    21,
    CUBE,
)
HUBBARD_U = "lda_plus_u=.true., U_projection_type='ortho-atomic', Hubbard_U(1)=3"
SIXTEEN = [tuple(x + shift for x in half) for shift in (0, 0.125) for half in HALVES]

PRIMITIVE = System(
    "si",
    "Si.pz.upf",
    "ibrav=2, celldm(1)=10.26, ecutwfc=24",
    [(0, 0, 0), (0.25, 0.25, 0.25)],
    "6 6 6 1 1 1",
    26,
    "automatic\n2 2 2 0 0 0",
    nscf_keys="",
)
GW_SILICON = replace(
    PRIMITIVE, pseudo=VBC, cell="ibrav=2, celldm(1)=10.26, ecutwfc=20", scf_grid="6 6 6 0 0 0", bands=8
)
BN_SHEET = System(
    "bn",
    "B.pz-vbc.UPF",
    "ibrav=4, celldm(1)=4.72, celldm(3)=4.4, ecutwfc=50",
    [(1 / 3, 2 / 3, 0), (2 / 3, 1 / 3, 0)],
    "9 9 1 0 0 0",
    40,
    "automatic\n3 3 1 0 0 0",
    "diago_full_acc=.true., conv_thr=1d-9",
    nscf_keys="",
    others=("N_ONCV_LDA-1.0.upf",),
)

LEAD = System(
    "pb",
    "pb_s.UPF",
    f"ibrav=2, celldm(1)=9.27, ecutwfc=30, noncolin=.true., lspinorb=.true., {METAL}",
    [(0, 0, 0)],
    "6 6 6 1 1 1",
    30,
    CUBE,
)

IRON = System(
    prefix="fe",
    pseudo="Fe.rel.upf",
    cell=f"ibrav=3, celldm(1)=5.42, ecutwfc=100, {METAL}, noncolin=.true., lspinorb=.true., "
    "starting_magnetization(1)=0.5",
    positions=[(0, 0, 0)],
    scf_grid="12 12 12 1 1 1",
    bands=28,
    kpoints="automatic\n2 2 2 0 0 0",
    nscf_keys="",
)

SPINORS = "noncolin=.true., lspinorb=.true."
# The runs of a user who takes the ONCV potentials as they come, and gives the nscf run 2³ points.
EVERYDAY = System(
    prefix="x",
    pseudo="Li.upf",
    others=("F.upf",),
    cell="ibrav=2, A=4.026, ecutwfc=70",
    positions=[(0, 0, 0), (0.5, 0.5, 0.5)],
    scf_grid="4 4 4 1 1 1",
    bands=30,
    kpoints="automatic\n2 2 2 0 0 0",
    solver="diagonalization='cg', diago_full_acc=.true., conv_thr=1d-8",
    nscf_keys="",
)
PEROVSKITE_SITES = [(0, 0, 0), (0.5, 0.5, 0.5), (0.5, 0.5, 0), (0.5, 0, 0.5), (0, 0.5, 0.5)]
# C, N and their H, staggered around the body diagonal of a cube of 6.31 Å. C-N is 1.49 Å, C-H 1.09 and N-H 1.03.
METHYLAMMONIUM = [
    (0.0682, 0.0682, 0.0682),
    (-0.0682, -0.0682, -0.0682),
    *((0.2331, 0.0319, 0.0319), (0.0319, 0.2331, 0.0319), (0.0319, 0.0319, 0.2331)),
    *((-0.2258, -0.0389, -0.0389), (-0.0389, -0.2258, -0.0389), (-0.0389, -0.0389, -0.2258)),
]
YAMBO_SILICON = replace(GW_SILICON, solver="diago_full_acc=.true., conv_thr=1d-10")
# With the potentials and the cutoffs that `simple-tools run` takes from its library.
SEMICORE = replace(
    EVERYDAY,
    positions=[(0, 0, 0), (0.25, 0.25, 0.25)],
    bands=45,
    solver="diago_full_acc=.true., conv_thr=1d-8",
    folders=(Path(os.environ.get("DOJO_PSEUDO", "dojo")),),
)
ETHYLENE = [(0.5, 0.5, 0.5 + z) for z in (0.06695, -0.06695)]
ETHYLENE += [(0.5, 0.5 + y, 0.5 + z) for y in (0.09289, -0.09289) for z in (0.12321, -0.12321)]

SYSTEMS = {
    "zns": replace(SEMICORE, pseudo="Zn.upf", others=("S.upf",), cell="ibrav=2, A=5.41, ecutwfc=84", bands=30),
    "gaas": replace(SEMICORE, pseudo="Ga.upf", others=("As.upf",), cell="ibrav=2, A=5.653, ecutwfc=114"),
    "ethylene": replace(
        EVERYDAY,
        pseudo="C.upf",
        others=("C.upf", *["H.upf"] * 4),
        cell="ibrav=1, A=10, ecutwfc=45, assume_isolated='mt'",
        positions=ETHYLENE,
        scf_grid="1 1 1 0 0 0",
        bands=14,
        kpoints="automatic\n1 1 1 0 0 0",
        solver=SEMICORE.solver,
    ),
    "everyday-lif": EVERYDAY,
    "everyday-gaas": replace(
        EVERYDAY,
        pseudo="Ga.rel.upf",
        others=("As.rel.upf",),
        cell=f"ibrav=2, A=5.653, ecutwfc=50, {SPINORS}",
        positions=[(0, 0, 0), (-0.25, 0.75, -0.25)],
        bands=40,
    ),
    "everyday-graphite": replace(
        EVERYDAY,
        pseudo="C.upf",
        others=(),
        cell=f"ibrav=4, A=2.461, C=6.708, ecutwfc=50, {METAL}",
        positions=[(0, 0, 0.25), (0, 0, 0.75), (1 / 3, 2 / 3, 0.25), (2 / 3, 1 / 3, 0.75)],
        scf_grid="9 9 2 0 0 1",
        bands=40,
    ),
    "everyday-cspbi3": replace(
        EVERYDAY,
        pseudo="Cs.rel.upf",
        others=("Pb.rel.upf", *["I.rel.upf"] * 3),
        cell=f"ibrav=1, A=6.289, ecutwfc=36, {SPINORS}",
        positions=PEROVSKITE_SITES,
        scf_grid="2 2 2 1 1 1",
        bands=64,
    ),
    "everyday-aln": replace(
        EVERYDAY,
        pseudo="Al.pz-vbc.UPF",
        others=("Al.pz-vbc.UPF", "N.upf", "N.upf"),
        cell="ibrav=4, A=3.112, C=4.982, ecutwfc=50, input_dft='pbe'",
        positions=[(1 / 3, 2 / 3, 0), (2 / 3, 1 / 3, 0.5), (1 / 3, 2 / 3, 0.382), (2 / 3, 1 / 3, 0.882)],
        scf_grid="5 5 3 0 0 1",
        bands=14,
    ),
    "yambo-silicon": replace(YAMBO_SILICON, bands=14),
    "yambo-bn": replace(
        BN_SHEET,
        pseudo="B.pz.upf",
        others=("N.pz.upf",),
        cell="ibrav=4, A=2.5, C=11, ecutwfc=50",
        scf_grid="12 12 1 0 0 0",
        bands=10,
        solver=YAMBO_SILICON.solver,
    ),
    # The third vector is a₃ + a₁ + 2a₂.
    "silicon-skewed": replace(
        PRIMITIVE,
        cell="ibrav=0, celldm(1)=10.26, ecutwfc=24",
        vectors="-0.5 0 0.5\n0 0.5 0.5\n-1 1.5 1.5",
        positions=[(0, 0, 0), (0, -0.25, 0.25)],
        scf_grid="6 6 6 1 1 0",
    ),
    # The small cells of the paper's largest jobs, on the k-points that fold into those of the supercells.
    "silver-to-fold": System(
        "ag",
        SG15,
        f"ibrav=2, celldm(1)=7.869, ecutwfc=55, {METAL}",
        [(0, 0, 0)],
        "12 12 12 0 0 0",
        21,
        "automatic\n4 4 4 0 0 0",
        nscf_keys="",
    ),
    "perovskite-to-fold": System(
        prefix="x",
        pseudo="Pb.rel.upf",
        others=(*["I.rel.upf"] * 3, "C.upf", "N.upf", *["H.upf"] * 6),
        cell=f"ibrav=1, A=6.31, ecutwfc=36, {SPINORS}",
        positions=[*PEROVSKITE_SITES[1:], *METHYLAMMONIUM],
        scf_grid="2 2 2 1 1 1",
        bands=64,
        kpoints="automatic\n4 4 2 0 0 0",
        solver="diago_full_acc=.true., conv_thr=1d-6",
        nscf_keys="",
    ),
    "silicon-2-to-fold": replace(GW_SILICON, bands=10, kpoints="automatic\n3 3 3 0 0 0"),
    "silicon-8-to-fold": replace(SILICON, bands=32, kpoints="automatic\n3 3 3 0 0 0", nscf_keys=""),
    "silicon-216-symmetric": replace(SILICON, kpoints="automatic\n6 6 6 1 1 1", nscf_keys=""),
    "copper": COPPER,
    "copper-u": replace(COPPER, cell=f"{COPPER.cell}, {HUBBARD_U}"),
    "germanium-16": System(
        "ge",
        "Ge.pbe-kjpaw.UPF",
        f"ibrav=2, celldm(1)=21.4, ecutwfc=20, ecutrho=120, {METAL}",
        SIXTEEN,
        "2 2 2 1 1 1",
        48,
        listed(CORNERS[:1]),
    ),
    "silver": System(
        "ag", SG15, f"ibrav=2, celldm(1)=7.869, ecutwfc=55, {METAL}", [(0, 0, 0)], "24 24 24 0 0 0", 21, CUBE
    ),
    "silver-8": System(
        "ag",
        SG15,
        f"ibrav=2, celldm(1)=15.738, ecutwfc=50, {METAL}",
        HALVES,
        "2 2 2 1 1 1",
        112,
        listed(CORNERS),
        "conv_thr=1d-6",
    ),
    "lead": LEAD,
    "lead-70": replace(LEAD, cell=LEAD.cell.replace("ecutwfc=30", "ecutwfc=70")),
    "silicon-27": replace(SILICON, kpoints="automatic\n3 3 3 1 1 1"),
    "silicon-216": replace(SILICON, kpoints="automatic\n6 6 6 1 1 1"),
    "silicon-primitive": PRIMITIVE,
    "silicon-primitive-20": replace(PRIMITIVE, cell=PRIMITIVE.cell.replace("ecutwfc=24", "ecutwfc=20")),
    "alas": replace(
        PRIMITIVE,
        prefix="alas",
        pseudo="Al.pz-vbc.UPF",
        others=("As.pz-bhs.UPF",),
        cell="ibrav=2, celldm(1)=10.5, ecutwfc=16",
        scf_grid="2 2 2 0 0 0",
        bands=80,
    ),
    "iron": IRON,
    "iron-140": replace(IRON, cell=IRON.cell.replace("ecutwfc=100", "ecutwfc=140")),
    "iron-ultrasoft": replace(
        IRON,
        pseudo="Fe.rel-pbe-spn-rrkjus_psl.0.2.1.UPF",
        cell=IRON.cell.replace("ecutwfc=100", "ecutwfc=70, ecutrho=560"),
        bands=36,
    ),
    "diamond": replace(PRIMITIVE, prefix="c", pseudo="C.pz.upf", cell="ibrav=2, celldm(1)=6.74, ecutwfc=60"),
    "magnesia": replace(
        PRIMITIVE,
        prefix="mgo",
        pseudo="Mg.pz.upf",
        others=("O.pz.upf",),
        cell="ibrav=2, celldm(1)=7.96, ecutwfc=60",
        positions=[(0, 0, 0), (0.5, 0.5, 0.5)],
    ),
    "lif": replace(
        PRIMITIVE,
        prefix="lif",
        pseudo="Li.pz.upf",
        others=("F.pz.upf",),
        cell="ibrav=2, celldm(1)=7.608, ecutwfc=70",
        positions=[(0, 0, 0), (0.5, 0.5, 0.5)],
        scf_grid="4 4 4 1 1 1",
        bands=30,
    ),
    "aln": replace(
        PRIMITIVE,
        prefix="aln",
        pseudo="Al.pz-vbc.UPF",
        others=("Al.pz-vbc.UPF", "N.pz.upf", "N.pz.upf"),
        cell="ibrav=4, A=3.112, C=4.982, ecutwfc=50",
        positions=[(1 / 3, 2 / 3, 0), (2 / 3, 1 / 3, 0.5), (1 / 3, 2 / 3, 0.382), (2 / 3, 1 / 3, 0.882)],
        scf_grid="5 5 3 0 0 1",
        bands=14,
    ),
    "bn-sheet": BN_SHEET,
    "gw-silicon": GW_SILICON,
    "gw-silicon-16": replace(
        GW_SILICON,
        cell="ibrav=2, celldm(1)=20.52, ecutwfc=20",
        positions=SIXTEEN,
        scf_grid="3 3 3 0 0 0",
        bands=48,
        kpoints="automatic\n1 1 1 0 0 0",
    ),
}
