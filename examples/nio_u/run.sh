#!/usr/bin/env bash
# Antiferromagnetic NiO with ultrasoft potentials and a Hubbard U, from scf to spectrum.
source "$(dirname "$0")/../common.sh"

step pw.x scf
step pw.x nscf
step simple simple
step simple-ip ip
simple-tools plot nio.results.h5
grep "Band gap" ip.out
