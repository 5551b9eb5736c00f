#!/usr/bin/env bash
# Runs every template on a private one-node SLURM, on loopback, and checks the results.
#
# It needs root, Debian's slurm-wlm and munge, and stoch with the mpich extra on the PATH. It
# leaves the machine's own SLURM alone, and takes up to ten minutes.
set -euo pipefail
checkout=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
chmod 755 "$work"
cd "$work"
daemons=()
trap 'kill "${daemons[@]}"; echo "Logs and results are in $work"' EXIT

mungekey --create --keyfile=munge.key
munged --foreground --force --key-file="$work/munge.key" --socket="$work/munge.socket" \
    --pid-file="$work/munge.pid" --seed-file="$work/munge.seed" 2>munge.log &
daemons+=($!)

export SLURM_CONF=$work/slurm.conf
mkdir state spool
cat >slurm.conf <<CONF
ClusterName=trial
SlurmctldHost=$(hostname -s)(127.0.0.1)
SlurmctldPort=16817
SlurmdPort=16818
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=root
AuthInfo=socket=$work/munge.socket,cred_expire=15
StateSaveLocation=$work/state
SlurmdSpoolDir=$work/spool
SlurmctldPidFile=$work/slurmctld.pid
SlurmdPidFile=$work/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
KillOnBadExit=1
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=sched_interval=2,batch_sched_delay=0
NodeName=$(hostname -s) NodeAddr=127.0.0.1 CPUs=2
PartitionName=all Nodes=ALL Default=YES State=UP
CONF
sleep 1
slurmctld -D 2>slurmctld.log &
daemons+=($!)
slurmd -D 2>slurmd.log &
daemons+=($!)

submit() {
    sbatch --nodes=1 --ntasks=2 --ntasks-per-node=2 "$@"
    while [ -n "$(squeue --noheader)" ]; do sleep 2; done
}
until sinfo --noheader 2>/dev/null | grep -q idle; do sleep 1; done

cp "$checkout"/examples/water_integrals.toml .
cat >be.toml <<JOB
system = {atom = "Be", basis = "cc-pVDZ"}
jastrow = {preset = "sm17"}
fciqmc = {walkers = 2000}
JOB
stoch run be.toml -o warm.h5 >/dev/null
# A kill before the first checkpoint leaves an empty folder, which must not stand in the way.
mkdir water_integrals.checkpoint
submit "$checkout/slurm/ccss.sbatch" water_integrals.toml
submit --array=0-1 "$checkout/slurm/array.sbatch" be.toml fciqmc.walkers 1000 4000
submit --array=0 --chdir="$checkout" --output="$work/atoms.out" "$checkout/slurm/paper_tables.sbatch" "$work/atoms"

# With a limit of one minute, the signal comes after 15 to 45 s, so this takes several launches.
# It replaces an earlier job's result and checkpoint, and then keeps its own.
long=(--set "fciqmc.iterations=${ITERATIONS:-250000}")
submit --time=1 --signal=USR1@15 --output=long.out "$checkout/slurm/fciqmc.sbatch" be.toml "${long[@]}" \
    -o warm.h5 --overwrite
stoch run be.toml -o undisturbed.h5 "${long[@]}" >/dev/null

# A job with no goal must leave the queue.
submit --output=endless.out "$checkout/slurm/fciqmc.sbatch" be.toml -o endless.h5 --set fciqmc.walltime=3
[ "$(grep -c "on 2 ranks" endless.out)" = 1 ]

# In an interactive step only the first task has the terminal, and runs the user's commands.
script -qec "srun -n 2 --pty bash -c '[ \$SLURM_PROCID != 0 ] || (stoch check be.toml && stoch analyse warm.h5)'" \
    pty.out >/dev/null
grep -q "is valid" pty.out
grep -q "energy" pty.out

launches=$(grep -c "on 2 ranks" long.out)
python - "$launches" <<'CHECK'
import glob, sys
import stoch

for name in ("water_integrals.h5", "be_0.h5", "be_1.h5", glob.glob("atoms/*.h5")[0], "warm.h5"):
    result = stoch.load(name)
    assert result.complete and result.ranks == 2, name
assert int(sys.argv[1]) > 1, "the job never met its time limit; raise ITERATIONS"
assert (result.series["shift"] == stoch.load("undisturbed.h5").series["shift"]).all()
print(f"All templates work. FCIQMC took {sys.argv[1]} launches, and equals an undisturbed run.")
CHECK
