#!/bin/bash
# A study of 432 systems of shortest queues, each at 10 loads, on the workers of study.toml.
# Copy this folder to where the nodes can write, put in your own grid or --table, and there run
#   sbatch study.sbatch
# solve.sbatch requeues it at the time limit. The results are in study.csv and study.zarr.
#SBATCH --job-name=psa-dist-study
#SBATCH --time=04:00:00
#SBATCH --cpus-per-task=1
#SBATCH --mem=4G
#SBATCH --requeue
#SBATCH --open-mode=append
#SBATCH --signal=B:USR1@120

exec bash solve.sbatch study shortest-queue \
    --vary queues 4:30:1 \
    --vary capacity 50:200:10 \
    --load 0.5:0.95:0.05 \
    --measure mean_wait p_blocked \
    --cluster study.toml --store study.zarr --format csv >study.csv
