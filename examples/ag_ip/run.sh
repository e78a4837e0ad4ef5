#!/usr/bin/env bash
# The paper's silver, from scf to spectrum. It uses the SG15 pseudopotential (M. Schlipf and F. Gygi).
source "$(dirname "$0")/../common.sh"

upf=Ag_ONCV_PBE-1.0.upf
found=$(find ${ESPRESSO_PSEUDO:+"$ESPRESSO_PSEUDO"} /usr/share/espresso /usr/share/doc/quantum-espresso* -name "$upf*" -print -quit 2>/dev/null || true)
[ -n "$found" ] || { echo "Set ESPRESSO_PSEUDO to a folder with $upf, or install quantum-espresso-data." >&2; exit 1; }
gzip -cdf "$found" >"$upf"

step pw.x scf
step pw.x nscf
step simple simple
step simple-ip ip
simple-tools bands out/ag.ip.h5 L:0,0.5,0 G:0,0,0 X:0,0.5,0.5 W:0.25,0.75,0.5 K:0.375,0.75,0.375 G:0,0,0
simple-tools plot ag.results.h5
grep "Drude plasma frequency (xx)" ip.out
