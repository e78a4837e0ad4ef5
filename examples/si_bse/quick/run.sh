#!/usr/bin/env bash
# Silicon with model screening, on the states of pw.x. The grid is far from converged.
source "$(dirname "$0")/../../common.sh"

step pw.x scf
step pw.x nscf
step simple simple
step simple-bse bse
simple-tools plot si.results.h5
