#!/usr/bin/env bash
# The atoms and ions of scripts/paper_tables.py, one in each task. From the checkout:
#
#     last=$(($(python scripts/paper_tables.py count) - 1))
#     sbatch --array=0-$last slurm/paper_tables.sbatch FOLDER [options of the script]
#
# Submit it again to continue whatever ran out of time.
#SBATCH --job-name=atoms
#SBATCH --ntasks=16
#SBATCH --time=04:00:00
#SBATCH --signal=USR1@120
srun --mpi="${STOCH_MPI:-pmi2}" python scripts/paper_tables.py run "$@" --task "$SLURM_ARRAY_TASK_ID"
