"""The page that ends a run."""

from dataclasses import replace

import simple
from simple.qe_reader.run import SaveFolder
from simple.results import Results
from simple.workflow.material import Material
from simple.workflow.summary import summary


def test_excitons_that_all_have_next_to_no_strength_are_called_and_drawn_dark(shell, prepared):
    run = SaveFolder.open(shell.use("skew").save)
    material = Material.seen(run.schema).with_bands(run.state)
    bright = simple.excitons(prepared("skew", num_val=1, num_cond=1, w_type=1, epsm=12.0), nvec=1, scissor=4.0)
    faint = replace(bright, principal_strengths=1e-5 * bright.principal_strengths / bright.principal_strengths.max())
    pages = [summary("skew", material, Results(excitons=excitons), []) for excitons in (bright, faint)]
    assert ["dark" in page for page in pages] == [False, True]
    faint = replace(faint, strengths=1e-7 * bright.strengths, strength_tensors=1e-7 * bright.strength_tensors)
    sticks = simple.plot(Results(excitons=faint), show="eps2").axes[-1]
    assert max(line.get_ydata().max() for line in sticks.lines) < 0.05 * sticks.get_ylim()[1]
