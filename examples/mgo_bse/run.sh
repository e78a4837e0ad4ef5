#!/usr/bin/env bash
# The bound exciton of MgO, on an interpolated grid with the built-in RPA screening.
source "$(dirname "$0")/../common.sh"

step pw.x scf
step pw.x nscf
step simple simple
step simple-bse bse
step simple-bse excitons
simple-tools plot mgo.results.h5
grep -A3 "^ Exciton " excitons.out
