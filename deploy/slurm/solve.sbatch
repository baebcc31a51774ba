#!/bin/bash
# Runs `psa-dist solve` with these arguments. At the time limit it requeues itself and resumes,
# unless it has saved nothing new. With `study` as the first argument it runs `psa-dist study`.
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

command=solve
if [[ ${1-} == study ]]; then
    command=study
    shift
fi

store='' previous=''
for word in "$@"; do
    [[ $previous == --store ]] && store=$word
    [[ $word == --store=* ]] && store=${word#--store=}
    previous=$word
done
if [[ -z $store ]]; then
    echo "solve.sbatch: give --store, or a requeued job would start from nothing" >&2
    exit 2
fi

saved() { psa-dist show "$store" --saved 2>/dev/null; }
before=$(saved)

out_of_time=
psa-dist "$command" "$@" &
solve=$!
trap 'out_of_time=yes; kill -TERM $solve' USR1

wait $solve
status=$?
if [[ -n $out_of_time ]]; then
    wait $solve  # the signal cut the first wait short
    status=$?
    if [[ $status != [023] ]]; then
        if [[ $(saved) == "$before" ]]; then
            echo "solve.sbatch: out of time, and nothing new was saved; raise --time" >&2
            exit 1
        fi
        echo "solve.sbatch: out of time; requeueing job $SLURM_JOB_ID" >&2
        scontrol requeue "$SLURM_JOB_ID"
    fi
fi
exit $status
