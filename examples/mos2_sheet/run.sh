#!/usr/bin/env bash
# The A and B excitons of monolayer MoS2, with spin-orbit coupling.
source "$(dirname "$0")/../common.sh"

step pw.x scf
step pw.x nscf
step simple simple
step simple-bse bse
step simple-bse excitons
simple-tools plot mos2.results.h5
simple-tools exciton mos2.results.h5 3
grep -A8 "^ Exciton " excitons.out
