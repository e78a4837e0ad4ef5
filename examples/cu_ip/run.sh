#!/usr/bin/env bash
# Copper with a PAW dataset, from scf to its colour: with PBE, and then with U on the d shell.
source "$(dirname "$0")/../common.sh"

step pw.x scf
step pw.x nscf
step simple simple
step simple-ip ip
grep "Colour" ip.out
mv cu.results.h5 pbe.h5

step pw.x scf-u
step pw.x nscf-u
step simple simple
step simple-ip ip
grep "Colour" ip.out
simple-tools plot pbe.h5 cu.results.h5 --labels PBE PBE+U -o cu.png
