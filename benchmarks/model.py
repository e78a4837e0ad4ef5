#!/usr/bin/env python3
"""The cost model of docs/performance.md: its estimates for the paper's largest jobs."""

from operations import separable_step

GEMM, REDUCTION, HOLE_LOOP = 40e9, 14e9, 40e9  # flop/s of one core: double GEMM, zhetrd, and the compiled convolution


def ip(name, kpoints, basis, bands, projectors, waves, ranks, spins=1):
    """`waves` is the number of plane waves at one k-point."""
    velocity_cost = 0.5 if projectors > 64 else 1
    gemms = 4 * projectors * spins * waves * basis * (1 + 3 * velocity_cost) * 1.2  # a batch shares a few more waves
    gemms += 8 * basis**2 * (projectors * spins + bands * (1 + 3 * velocity_cost))
    per_point = gemms / GEMM + (16 / 3 * basis**3 + 400 * basis**2) / REDUCTION + 6e-4
    private = 1e8 + 16 * (5 * basis**2 + 12 * projectors * spins * basis + 12 * bands**2)
    shared = 16 * (1.4 * spins * waves * basis + 5 * basis**2)
    print(
        f"{name}: {per_point * 1e3:.1f} ms a k-point; {per_point * -(-kpoints // ranks):.0f} s on {ranks} rank(s); "
        f"{private / 1e9:.2f} GB a rank, and {shared / 1e9:.2f} GB a node"
    )


def bse(name, grid, valence, conduction, points_v, points_c, ranks, spins=1):
    kpoints, pairs = grid[0] * grid[1] * grid[2], points_v * points_c
    flops = 3 * separable_step(kpoints, valence, conduction, points_v, points_c, spins)
    vectors = 3 * 16 * kpoints * valence * conduction
    divided = 4 * kpoints * pairs * (1 + 2 / grid[2]) + 16 * kpoints * spins * points_c * conduction
    copied = 1e8 + 12 * vectors + 16 * kpoints * spins * points_v * valence
    print(
        f"{name}: {flops / HOLE_LOOP / ranks:.2f} s a step on {ranks} rank(s); "
        f"{(divided / ranks + copied) / 1e9:.2f} GB a rank; {vectors / 1e6:.0f} MB summed over the ranks a step"
    )


ip("64-atom silver", 512, 2687, 900, 1152, 54000, 128)
bse("perovskite", (4, 4, 4), 200, 100, 3000, 3000, 64, spins=2)
