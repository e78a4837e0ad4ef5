#!/usr/bin/env bash
# The polar Kerr effect of iron.
source "$(dirname "$0")/../common.sh"

step pw.x scf
step pw.x nscf
step simple simple
step simple-ip ip
simple-tools plot fe.results.h5
grep "Kerr" ip.out
