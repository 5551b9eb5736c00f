#!/usr/bin/env bash
# CCSS integrals, or [gsik] or [exciton]. Ranks barely talk, so any nodes will do; give the job at
# least as many replicates as ranks. If time runs out, submit it again and it continues.
#
#     sbatch slurm/ccss.sbatch JOB.toml [options of stoch run]
#SBATCH --job-name=ccss
#SBATCH --ntasks=64
#SBATCH --time=02:00:00
#SBATCH --signal=USR1@120
set -u
job=$1
shift

resume=()
[ -e "${job%.*}.checkpoint/state.h5" ] && resume=(--resume)
srun --mpi="${STOCH_MPI:-pmi2}" stoch run "$job" "${resume[@]}" "$@"
