#!/usr/bin/env bash
# Eight-atom silicon with screening from the GWL chain, as in the paper but on a smaller grid.
source "$(dirname "$0")/../../common.sh"

step pw.x scf
step ph.x ph
step head.x head
step pw.x gamma
step pw4gww.x pw4gww
step gww.x gww
step pw.x nscf
step simple simple
step simple-bse bse
simple-tools plot si.results.h5
