"""Results of different runs are never taken for one."""

import os
from pathlib import Path

from support import IP, MODEL, unpack

from simple.cli.tools import main

BSE = {"num_val": 2, "num_cond": 2, **MODEL}
GRID = {"interp_grid": (1, 1, 1), "wmax": 0.1}


def bands(shell):
    return shell.call(main, "bands", f"out/{shell.prefix}.ip.h5", "0,0,0", "0,0.5,0", "--points", 2)[1]


def test_the_second_programs_notice_that_pw_x_has_run_again(shell):
    shell.use("skew").run("simple", **IP)
    shell.run("simple", **BSE)

    def warned():
        logs = shell.run("simple-ip", **GRID), shell.run("simple-bse", lanczos_step=3), bands(shell)
        return ["Warning: The pw.x run has changed" in log for log in logs]

    shell.edit_xml("<wall>", "<wall>1")
    assert not any(warned())
    shell.use("skew-moved")
    assert all(warned())
    shell.save.rename("elsewhere")
    assert not any(warned())


def test_a_file_of_format_1_is_judged_by_its_date(shell):
    shell.use("si-pw")
    unpack("format-1", shell.folder / "old")
    prepared = Path("old/ip.ip.h5").rename("out/si.ip.h5")
    assert "has changed" not in shell.run("simple-ip", **GRID)
    os.utime(prepared, (0, 0))
    assert "has changed" in shell.run("simple-ip", **GRID)
