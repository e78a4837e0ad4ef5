#!/usr/bin/env python3
"""Write src/simple/data/daylight.txt from the CIE's data. Needs colour-science, which is slow to import."""

from pathlib import Path

import colour
import numpy as np

wavelengths = np.arange(380, 781, 5)
observer = colour.MSDS_CMFS["CIE 1931 2 Degree Standard Observer"][wavelengths]
weights = colour.SDS_ILLUMINANTS["D65"][wavelengths][:, None] * observer
np.savetxt(
    Path(__file__).resolve().parents[1] / "src/simple/data/daylight.txt",
    np.column_stack([wavelengths, weights / weights[:, 1].sum()]),
    fmt="%d %.6e %.6e %.6e",
    header="Illuminant D65 times the 1931 2-degree observer, from the standard data of the CIE\nnm X Y Z",
)
