"""The rebuilt Hamiltonian against pw.x."""

import pytest
from support import IP, number_after, slow

SCALAR = ["ag", "si-sym", "si-pw", "si-pbesol", "si-revpbe", "si-blyp", "skew", "silane"]
SCALAR += ["si-lower-cutoff", "si-higher-cutoff"]  # of the nscf run than of the scf run
SPIN = ["skew-spinor", "sias-soc", "sias-soc-pbe", "fe-collinear", "fe-collinear-pbe"]
MAGNETIC_SPINORS = ["fe-noncollinear", "fe-noncollinear-pbe", "fe-soc", "fe-soc-pbe"]
AUGMENTED = ["mgo-us", "mgo-paw", "cu-paw", "skew-us-soc", "as-us-magnet"]
HUBBARD = ["nio-u", "mgo-paw-ortho", "mgo-norm"]
# Of QE 7.5, in HDF5. Two have a HUBBARD card: on PAW, and with J0 and shells of different l.
QE7 = ["si-qe7", "skew-qe7", "alter-qe7", "mgo-qe7", "nio-qe7"]
SPINOR_U = ["skew-u-qe7", "as-u-qe7", "as-us-u-qe7", "h3-u-spinor-qe7"]
SPINOR_PAW = ["as-paw", "skew-paw-qe7", "mgo-paw-spinor"]
INTERSITE = ["skew-v-qe7", "mgo-v-qe7", "h3-v-qe7", "h3-v-spinor-qe7"]


ALL_RUNS = SCALAR + SPIN + MAGNETIC_SPINORS + AUGMENTED + HUBBARD + QE7 + SPINOR_U + SPINOR_PAW + INTERSITE


@pytest.mark.parametrize("name", [slow(name) if name.startswith(("nio", "fe-non")) else name for name in ALL_RUNS])
def test_eigenvalues_of_pw_x_are_met_to_a_millielectronvolt(shell, name):
    assert number_after("Rebuilt Hamiltonian", shell.use(name).run("simple", s_bands=0.1, **IP)) < 1


@pytest.mark.parametrize(
    ("name", "files"), [("si-blyp", "potential0.pp"), ("fe-collinear-pbe", ("potential1.pp", "potential2.pp"))]
)
def test_a_potential_from_pp_x_serves_for_an_unknown_functional(shell, name, files):
    shell.use(name).edit_xml("<functional>.*?<", "<functional>NOVEL<")
    assert "potential_file" in shell.error("simple", **IP)
    assert number_after("Rebuilt Hamiltonian", shell.run("simple", potential_file=files, **IP)) < 1


@pytest.mark.parametrize(("name", "other"), [("si-sym", "PBE"), ("si-pbesol", "PBE")])
def test_another_functional_is_another_hamiltonian(shell, name, other):
    shell.use(name).edit_xml("<functional>.*?<", f"<functional>{other}<")
    assert "not that of pw.x" in shell.error("simple", **IP)
    assert not list(shell.folder.glob("out/*.h5"))


@pytest.mark.slow
def test_small_components_that_pw_x_has_missed_are_left_out_with_a_warning(shell):
    assert "small components" not in shell.use("as-paw").run("simple", s_bands=0.1, **IP)
    assert "not read the small components" in shell.use("skew-paw-qe7").run("simple", s_bands=0.1, **IP)
    shell.edit_xml('VERSION="7.5"', 'VERSION="6.7MaX"')
    assert number_after("Rebuilt Hamiltonian", shell.run("simple", s_bands=0.1, **IP)) > 2
