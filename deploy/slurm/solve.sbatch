#!/bin/bash
# Runs `psa-dist solve` with these arguments. At the time limit it requeues itself and resumes.
#   sbatch solve.sbatch MODEL --load 0.99 --store /scratch/run.zarr [--cluster cluster.toml]
# Without --cluster it sweeps on this job's own cores: ask for more with sbatch -c and --mem.
#SBATCH --job-name=psa-dist
#SBATCH --time=04:00:00
#SBATCH --cpus-per-task=2
#SBATCH --mem=4G
#SBATCH --requeue
#SBATCH --open-mode=append
#SBATCH --signal=B:USR1@120
set -u

if [[ " $*" != *" --store"* ]]; then
    echo "solve.sbatch: give --store, or a requeued job would start from nothing" >&2
    exit 2
fi

out_of_time=
psa-dist solve "$@" &
solve=$!
trap 'out_of_time=yes; kill -TERM $solve' USR1

wait $solve
status=$?
if [[ -n $out_of_time ]]; then
    wait $solve  # the signal cut the first wait short
    status=$?
    if [[ $status != [023] ]]; then
        echo "solve.sbatch: out of time; requeueing job $SLURM_JOB_ID" >&2
        scontrol requeue "$SLURM_JOB_ID"
    fi
fi
exit $status
