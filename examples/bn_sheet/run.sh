#!/usr/bin/env bash
# The excitons of monolayer BN, with the RPA screening of the isolated sheet.
source "$(dirname "$0")/../common.sh"

step pw.x scf
step pw.x nscf
step simple simple
step simple-bse bse
step simple-bse excitons
simple-tools plot bn.results.h5
simple-tools exciton bn.results.h5
grep -A4 "^ Exciton " excitons.out
