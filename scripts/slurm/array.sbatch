#!/bin/bash
# A sweep over a job array. The arguments go to `lsmor sweep`:
#
#     sbatch --array=0-19 scripts/slurm/array.sbatch case.toml -o results
#
# Each task finds its share in Slurm's variables, and its ranks share that out again. To do what
# is missing or has failed, submit it again, with a range of any length.
#
#SBATCH --job-name=lsmor-sweep
#SBATCH --array=0-9
#SBATCH --ntasks=4
#SBATCH --cpus-per-task=1
#SBATCH --mem-per-cpu=4G
#SBATCH --time=02:00:00
#SBATCH --signal=TERM@120
#SBATCH --output=lsmor-%A-%a.log
set -eu

export OMP_NUM_THREADS="${SLURM_CPUS_PER_TASK:-1}"

srun --kill-on-bad-exit=1 lsmor sweep --checkpoint-interval 600 "$@"
