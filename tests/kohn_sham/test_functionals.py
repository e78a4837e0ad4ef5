"""Functionals against libxc, and their names."""

import sys

import numpy as np
import pytest
from support import IP

import simple
from simple.kohn_sham.functionals import BUILT_IN
from simple.kohn_sham.libxc import Libxc, from_libxc
from simple.qe_reader.functional import functional_named


def test_without_libxc_its_functionals_are_refused_by_name(shell, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyscf.dft", None)
    message = shell.use("si-blyp").error("simple", **IP)
    assert "BLYP" in message and "[libxc]" in message


@pytest.mark.parametrize(
    ("name", "code"), [("PZ", "1+9"), ("PW", "1+12"), ("PBE", "101+130"), ("PBESOL", "116+133"), ("REVPBE", "102+130")]
)
@pytest.mark.parametrize("spins", [1, 2])
def test_built_in_functionals_agree_with_libxc(name, code, spins):
    rng = np.random.default_rng(0)
    density = np.geomspace(1e-3, 3, 50) * rng.uniform(0.3, 1, (spins, 50))
    gradient = rng.normal(size=(spins, 3, 50)) * density[:, None]
    theirs = from_libxc(name, code.split("+")).derivatives(density, gradient)
    for found, expected in zip(BUILT_IN[name].derivatives(density, gradient), theirs, strict=True):
        np.testing.assert_allclose(found, expected, atol=2e-5)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("lda", BUILT_IN["PZ"]),
        (" SLA  PW   PBE  PBE", BUILT_IN["PBE"]),
        ("sla-pw-rpb-pbc", BUILT_IN["REVPBE"]),
        ("XC-000I-000I-116L-133L-000I-000I", BUILT_IN["PBESOL"]),
        ("XC-001I-004I-003I-004I-000I-000I", BUILT_IN["PBE"]),
        ("XC-001-012-000-000", BUILT_IN["PW"]),
        ("Q2D", Libxc("48+47", True)),
        ("PBEQ2D", Libxc("48+47", True)),
        ("RPBE", Libxc("117+130", True)),
        ("B86BPBE", Libxc("105+130", True)),
    ],
)
def test_names_of_functionals(name, expected):
    assert functional_named(name) == expected


def test_a_gradient_correction_on_another_lda_is_not_taken_for_pbe():
    with pytest.raises(simple.SimpleError, match="potential_file"):
        functional_named("SLA PZ PBX PBC")
