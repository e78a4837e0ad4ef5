"""The kernels against those of Yambo 5.3, from scripts/make_yambo_references.py."""

import json

import numpy as np
import pytest
from support import ROOT, RY, distance, expects, prepare

import simple

YAMBO = json.loads((ROOT / "tests/data/yambo.json").read_text())


@pytest.fixture
def as_yambo(tmp_path, monkeypatch):
    """Prepare a job with Yambo's bands and grids. Yambo sums χ₀ on the grid of the BSE, which holds Γ."""
    monkeypatch.setattr("simple.jobs.prepare.rpa.half_step_in", lambda isolated, reciprocal: np.zeros(3))

    def prepared(name):
        job = YAMBO[name]
        grids = dict.fromkeys(("interp_grid", "rpa_kgrid", "rpa_qgrid"), job["grid"])
        bands = {"num_val": 5 - job["bands"][0], "num_cond": job["bands"][1] - 4}
        if not name.endswith("-converged"):  # those are for the default sum over the bands
            bands["rpa_bands"] = job["rpa_bands"]
        return prepare(
            name.removesuffix("-converged"),
            tmp_path,
            w_type=2,
            rpa_cutoff=job["rpa_cutoff"],
            check_interpolation=False,
            **grids,
            **bands,
        )

    return prepared


@pytest.mark.slow
@pytest.mark.parametrize("name", ["si", "si-converged"])
@expects("Too few empty bands for the RPA")
def test_the_spectrum_of_silicon_is_yambos(as_yambo, name):
    job = YAMBO[name]
    keys = {"eta": job["width"] / RY, "omega_max": job["top"], "spectrum_points": len(job["eps2"])}
    ours = simple.bse_spectrum(as_yambo(name), scissor=job["scissor"], **keys)
    assert distance(ours.eps_independent[:, 0].imag, np.array(job["eps2_independent"])) < 0.005
    assert distance(ours.eps[:, 0].imag, np.array(job["eps2"])) < 0.01


@pytest.mark.slow
@pytest.mark.parametrize("name", ["bn-fine", "bn-fine-converged"])
@expects("Too few empty bands for the RPA")
def test_the_exciton_of_the_bn_sheet_is_bound_as_in_yambo(as_yambo, name):
    ours = simple.excitons(as_yambo(name), scissor=YAMBO[name]["scissor"], nvec=2)
    np.testing.assert_allclose(ours.binding_energies, YAMBO[name]["binding_energy"], atol=0.012)
