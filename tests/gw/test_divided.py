"""GW with its high bands and its χ₀ divided among the ranks, as a large cell has them."""

import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import BIN, expects, launch, slow

import simple
from simple.runtime.parallel import Comm
from simple.states.band_shares import SMALLEST_SHARE, BandShare

# Teams of two for any number of bands, which go through real space a few at a time.
AS_IF_LARGE = """
import sys
from simple.cli import programs
from simple.states import band_shares, ritz_pairs

def held(self, *arguments, received=band_shares.BandShare.received):
    states = received(self, *arguments)
    if whole := arguments[0]:
        print("Holding a share of", len(states.energies) / len(whole.energies), flush=True)
    return states

band_shares.BandShare.of = lambda bands, comm: band_shares.BandShare(2, comm.rank % 2)
band_shares.BandShare.received = held
ritz_pairs.RitzPairs._prefers_gathering = False
ritz_pairs.BANDS_ON_GRID = 30
sys.argv = sys.argv[1:]
sys.exit(programs.simple())
"""


@pytest.mark.parametrize(
    ("name", "method", "ranks", "grid"),
    [slow("mgo-paw", "scgw", 2, (2, 1, 1)), slow("h3-noncollinear", "g0w0", 4, (1, 1, 3))],
)
@expects("gw_cutoff", "gw_grid", "The quasiparticle gaps are uncertain by")
def test_teams_of_ranks_give_the_energies_of_one_rank(shell, name, method, ranks, grid):
    keys = {"calc_mode": 2, "quasiparticles": method, "gw_cutoff": 4.0, "gw_grid": grid, "allow_poor_potentials": True}
    shell.use(name).run("simple", **keys)
    expected = shell.results().quasiparticles
    launcher = [BIN / "mpiexec", "-n", str(ranks), sys.executable, "-c", AS_IF_LARGE]
    done = launch("simple", shell.folder, launcher=launcher, prefix=shell.prefix, **keys)
    assert done.returncode == 0, done.stdout + done.stderr
    assert "Holding a share of 0." in done.stdout
    found = simple.load_results(f"{shell.prefix}.results.h5").quasiparticles
    np.testing.assert_allclose(found.energies, expected.energies, atol=0.002)


@given(bands=st.integers(10, 9000), ranks=st.integers(1, 40), common=st.integers(0, 10))
def test_each_band_and_each_k_point_is_summed_once(bands, ranks, common):
    counted = np.zeros((5, bands), int)
    for rank in range(ranks):
        comm = Comm()
        comm.rank, comm.size = rank, ranks
        share = BandShare.of(bands, comm)
        held = np.r_[:common, common + share.number : bands : share.count]
        counted[np.ix_(share.part_of(5, comm), held[share.is_summed(len(held), common)])] += 1
    assert (counted == 1).all()
    assert share.count == 1 or bands / share.count >= SMALLEST_SHARE
