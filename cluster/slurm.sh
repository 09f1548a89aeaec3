#!/bin/bash
# One sweep on a Ray cluster that lives as long as a Slurm allocation. With hsray's virtual
# environment active, and from a folder that all nodes share:
#
#   sbatch --nodes=8 cluster/slurm.sh jobs/bend.yaml --out runs/bend
#
# The arguments are those of `hsray run`. If time runs out, the same command continues the sweep.
#SBATCH --job-name=hsray
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=1
#SBATCH --exclusive
#SBATCH --mem=0
#SBATCH --time=04:00:00
#SBATCH --no-kill
#SBATCH --signal=B:TERM@120
set -euo pipefail

# Slurm hands the environment to each node, so the token is in no file and no command line.
RAY_AUTH_TOKEN=$(python -P -c 'import secrets; print(secrets.token_hex(32))')
export RAY_AUTH_TOKEN RAY_AUTH_MODE=token RAY_USAGE_STATS_ENABLED=0
export RAY_USAGE_STATS_REPORT_URL=http://127.0.0.1:9 RAY_worker_niceness=0

# This script runs on the first node, which becomes the head.
mapfile -t nodes < <(scontrol show hostnames "$SLURM_JOB_NODELIST")
port=$((20000 + SLURM_JOB_ID % 10000))
address="${nodes[0]}:$port"
# Ray opens its temporary folder to every user. So on each node it lies within a closed one.
scratch=$(mktemp --dry-run /tmp/hsray-XXXXXXXX)
start_ray=(ray start --block --object-store-memory=200000000)
on_node() {
    srun --nodes=1 --ntasks=1 --overlap --nodelist="$1" "${@:2}" >&2 &
}

for node in "${nodes[@]}"; do
    on_node "$node" mkdir --mode=700 "$scratch"
    wait $!
done

# One core of the head is left to the driver.
on_node "${nodes[0]}" "${start_ray[@]}" --head --port="$port" --include-dashboard=false \
    --temp-dir="$scratch/r" --num-cpus=$((SLURM_CPUS_ON_NODE - 1))
head=$!
until ray health-check --address="$address" 2>/dev/null; do
    kill -0 "$head"
    sleep 2
done
# The keeper brings a node back that was cut off.
for node in "${nodes[@]:1}"; do
    on_node "$node" python -P -m hsray.sweep.keeper "${start_ray[@]}" --address="$address"
done

# In place of the shell, so that Slurm's warning signal reaches the driver, which then saves.
exec hsray run --address="$address" "$@"
