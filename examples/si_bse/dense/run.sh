#!/usr/bin/env bash
# Silicon on an interpolated 16x16x16 grid, with the built-in RPA screening.
source "$(dirname "$0")/../../common.sh"

step pw.x scf
step pw.x nscf
step simple simple
step simple-bse bse
step simple-bse excitons
simple-tools plot si.results.h5
