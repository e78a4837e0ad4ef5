#!/usr/bin/env bash
#SBATCH --job-name=ag-ip
#SBATCH --nodes=1
#SBATCH --ntasks-per-node=8
#SBATCH --time=00:15:00

# A template, which has not been run under Slurm.
# Submit from this folder, with pw.x and simple on PATH. mpi4py must load the MPI library that srun starts.
export OMP_NUM_THREADS=${SLURM_CPUS_PER_TASK:-1}
MPI=srun "$SLURM_SUBMIT_DIR/run.sh"
