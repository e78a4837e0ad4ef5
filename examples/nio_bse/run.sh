#!/usr/bin/env bash
# The excitons of antiferromagnetic NiO: collinear spin, ultrasoft, with U.
source "$(dirname "$0")/../common.sh"

step pw.x scf
step pw.x nscf
step simple simple
step simple-bse bse
step simple-bse excitons
simple-tools plot nio.results.h5
grep -A12 "^ Exciton " excitons.out
