#!/bin/bash
# One large reduction on several nodes. The arguments go to `lsmor reduce`:
#
#     sbatch scripts/slurm/large.sbatch case.toml -o rom.h5
#
# Activate lsmor's environment first; sbatch hands it on. If srun does not know your MPI by
# default, export SLURM_MPI_TYPE=pmix (or pmi2). After a time limit, submit the same line again.
#
#SBATCH --job-name=lsmor
#SBATCH --nodes=4
#SBATCH --ntasks-per-node=32
#SBATCH --cpus-per-task=1
#SBATCH --mem=0
#SBATCH --time=08:00:00
#SBATCH --signal=TERM@300
#SBATCH --output=lsmor-%j.log
set -eu

export OMP_NUM_THREADS="${SLURM_CPUS_PER_TASK:-1}"
# Named for the arguments, so that another problem gets another checkpoint.
checkpoint="checkpoint-$(printf '%s\n' "$@" | cksum | cut -d ' ' -f 1)"

# A --checkpoint among the arguments comes later, and wins.
srun --kill-on-bad-exit=1 lsmor reduce --checkpoint "$checkpoint" --verbose "$@"
