#!/usr/bin/env bash
#SBATCH --job-name=goalbayes
#SBATCH --nodes=1
#SBATCH --ntasks-per-node=8
#SBATCH --time=04:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
#SBATCH --signal=B:USR1@120
#
# sbatch [--mem SIZE | --mem-per-cpu SIZE] scripts/slurm.sbatch run|build CONFIG [OPTIONS]
#
# The header asks for no memory, because Slurm refuses a job that asks in two ways.
# The job inherits your environment, so load the stack and activate goalbayes before you submit.
# LAUNCHER must belong to the stack's MPI: "srun" (the default), "srun --mpi=pmix", "mpirun", ...
# A job that is preempted, or nears its time limit, goes back in the queue and then continues from
# its checkpoint, at most MAX_REQUEUES times for the time limit.

set -uo pipefail
if [[ $# -lt 2 || ! $1 =~ ^(run|build)$ ]]; then
    echo "usage: sbatch slurm.sbatch run|build CONFIG [OPTIONS]" >&2
    exit 2
fi
read -ra launcher <<<"${LAUNCHER:-srun}"

requeue() {
    if ((${SLURM_RESTART_COUNT:-0} < ${MAX_REQUEUES:-5})); then
        scontrol requeue "$SLURM_JOB_ID"
    else
        echo "The time limit is near, and the job has used up its MAX_REQUEUES." >&2
    fi
}
trap 'signalled=yes; requeue' USR1

if [[ ${launcher[0]##*/} == srun ]]; then
    # Else the other ranks wait for a dead one until the time limit.
    launcher=("${launcher[0]}" --kill-on-bad-exit=1 "${launcher[@]:1}")
    # MPICH names its shared memory by job and step, a killed attempt leaves that memory behind, and
    # Slurm counts the steps of each attempt from 0. Empty steps give this attempt a new number.
    for ((step = 0; step < ${SLURM_RESTART_COUNT:-0}; step++)); do
        "${launcher[0]}" --mpi=none true
    done
fi

# In the background, because the shell runs a trap only between commands or in `wait`.
"${launcher[@]}" goalbayes "$@" --resume &
job=$!
signalled=yes
while [[ $signalled ]]; do
    signalled=
    wait "$job"
    status=$?
done
exit "$status"
