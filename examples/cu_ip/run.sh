#!/usr/bin/env bash
# Copper with a PAW dataset, from scf to its colour.
source "$(dirname "$0")/../common.sh"

step pw.x scf
step pw.x nscf
step simple simple
step simple-ip ip
simple-tools plot cu.results.h5
grep "Colour" ip.out
