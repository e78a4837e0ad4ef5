"""A large job leaves out the short waves of its pairs. That must keep the spectrum of the whole sums."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from lattices import seeds
from support import MODEL, distance, expects, load, prepare, random_complex, slow

import simple
from simple.bse.engines import fits as products
from simple.bse.interaction import Interaction
from simple.crystal.gvectors import GSet, sphere
from simple.crystal.kgrid import KGrid
from simple.screening.coulomb import CrystalCoulomb
from simple.screening.gwl import GwlScreening
from simple.states.pair_densities import by_gathering, by_transform
from simple.states.pairs import PairGrid


@given(seeds, st.booleans())
def test_a_pair_grid_has_no_aliases_whatever_the_lattice_vectors(seed, shifted):
    rng = np.random.default_rng(seed)
    usual = np.array([[-1, 1, 1], [1, -1, 1], [1, 1, -1]]) + 0.2 * rng.standard_normal((3, 3))
    skew = np.eye(3) + np.tril(rng.integers(-2, 3, (3, 3)), -1)
    gset, plain = (GSet(sphere(vectors, 4.0), vectors) for vectors in (skew @ usual, usual))
    grid, image = PairGrid(gset, gset.miller, shifted=shifted), shifted * rng.integers(-1, 2, 3)
    left, right = random_complex(rng, 2, len(gset), 1)
    bra = grid.values(left).conj() * np.exp(2j * np.pi * grid.points @ image)[:, None]
    partners = gset.index(gset.miller[:, None] - image + gset.miller)
    literal = (np.append(right, 0)[partners] * left.conj().T).sum(axis=1)
    transformed = by_transform(bra[..., None], grid.values(right)[..., None], grid.pairs, 2**10)
    places = gset.index(gset.miller[:, None] - gset.miller + image) % (len(gset) + 1)
    gathered = by_gathering(np.append(left.conj(), 0)[None, :, None], places, right[None], 2**10)
    np.testing.assert_allclose([transformed[0, 0], gathered[0, 0]], [literal, literal], atol=1e-9)
    if not shifted:
        assert grid.size < 1.3 * PairGrid(plain, plain.miller).size


@pytest.mark.parametrize("periodic", [True, False])
def test_a_part_of_the_interaction_is_a_block_of_the_whole_also_with_the_screening_of_gwl(periodic):
    rng, grid = np.random.default_rng(0), KGrid.in_unit_cube((3, 3, 3), np.zeros(3))
    gset = GSet(sphere(np.eye(3), 3.0), np.eye(3))
    screening = GwlScreening(random_complex(rng, len(gset), 5), -0.01 * np.eye(5), periodic)
    whole = Interaction(gset, grid, 100.0, CrystalCoulomb(np.eye(3) / 3), screening)
    part = whole.within(2.0)
    blocks = [each.direct(np.array([1, 0, 0]))(np.eye(len(each.gset), dtype=complex)) for each in (part, whole)]
    np.testing.assert_allclose(blocks[0], blocks[1][np.ix_(*2 * [gset.index(part.gset.miller)])], atol=1e-12)


@pytest.mark.parametrize(
    ("name", "bands", "engine", "coupling"),
    [("si", 3, "dense", True), slow("lif", 3, "separable", False), slow("sias-soc", 4, "separable", False)],
)
@expects("The band window cuts through a degenerate", "The states of pw")
def test_the_spectrum_stays(tmp_path, monkeypatch, name, bands, engine, coupling):
    """The fit is tight, and the cuts are the largest that a loose fit would get."""
    monkeypatch.setattr(products, "_DIRECT_TAIL", (np.inf, products._DIRECT_TAIL[1]))
    monkeypatch.setattr(products, "_ALIASES", (np.inf, products._ALIASES[1]))
    monkeypatch.setattr("simple.bse.engines.build._EXCHANGE_TAIL", np.inf)
    keys = {"num_val": bands, "num_cond": 2, "product_basis": engine, "s_separable": 1e-4, "s_bands": 0.003, **MODEL}
    keys["check_eigenvalues"] = False
    spectra, reaches = [], []
    for above in (np.inf, 0):
        monkeypatch.setattr(products, "TRIMMED_ABOVE", above)
        (tmp_path / str(above)).mkdir()
        path = prepare(name, tmp_path / str(above), **keys)
        spectra.append(simple.bse_spectrum(path, scissor=1.0, coupling=coupling, omega_max=20.0).eps.imag)
        reaches.append(load(path).channels[0].products.reach_of_fits(load(path).gset))
    assert reaches[1] < reaches[0] and 0 < distance(*spectra) < 0.005
