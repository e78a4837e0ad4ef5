#!/usr/bin/env python3
"""Write a K_POINTS card for a uniform grid. The same as `simple-tools kgrid`; see --help."""

import sys

from simple.cli.tools import main

sys.exit(main(["kgrid", *sys.argv[1:]]))
