# Sourced by each run.sh. It copies the example's inputs to $RUN (default: run/ beside them) and goes there.
# MPI is an optional launcher, such as "mpirun -n 4".
set -euo pipefail
examples=$(cd "$(dirname "${BASH_SOURCE[0]}")" && pwd)
here=$(cd "$(dirname "$0")" && pwd)
mkdir -p "${RUN:=$here/run}"
cp "$here"/*.in "$examples"/pseudo/*.upf "$RUN"
cd "$RUN"

step() { # program, and the name of its input without .in
    echo "$1 < $2.in"
    ${MPI:-} "$1" <"$2.in" >"$2.out" || { tail -n 20 "$2.out"; exit 1; }
}
