#!/usr/bin/env bash
# A long FCIQMC run that checkpoints before its time limit, and then requeues itself.
#
#     sbatch slurm/fciqmc.sbatch JOB.toml [options of stoch run]
#
# Activate the environment that holds stoch first. The result is JOB.h5.
#SBATCH --job-name=fciqmc
#SBATCH --nodes=4
#SBATCH --ntasks-per-node=32
#SBATCH --time=24:00:00
#SBATCH --signal=USR1@300
#SBATCH --requeue
#SBATCH --open-mode=append
set -u
job=$1
shift

resume=()
[ -e "${job%.*}.checkpoint/state.h5" ] && resume=(--resume)

# pmi2 suits MPICH and its relatives; set STOCH_MPI=pmix for Open MPI.
srun --mpi="${STOCH_MPI:-pmi2}" stoch run "$job" "${resume[@]}" "$@"
status=$?

# 75 means that the run stopped early and left a checkpoint.
if [ $status -eq 75 ]; then
    scontrol requeue "$SLURM_JOB_ID"
fi
exit $status
