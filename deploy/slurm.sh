#!/usr/bin/env bash
# Starts Ray on every node of an allocation, and runs one benchmark on it:
#   sbatch deploy/slurm.sh my-spec.yaml --storage /scratch/atlasbench-store
# Activate the environment that holds atlasbench first. Submitting again resumes.
#SBATCH --job-name=atlasbench
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=1
#SBATCH --cpus-per-task=32
#SBATCH --gpus-per-node=4
#SBATCH --time=48:00:00
set -euo pipefail

export RAY_USAGE_STATS_ENABLED=0 RAY_USAGE_STATS_REPORT_URL=http://127.0.0.1:9
RAY_AUTH_TOKEN=$(python -c 'import secrets; print(secrets.token_hex(32))')
export RAY_AUTH_TOKEN

# The batch script itself runs on the first node.
mapfile -t nodes < <(scontrol show hostnames "$SLURM_JOB_NODELIST")
head=$(hostname --ip-address | cut -d' ' -f1)
resources=(--num-cpus "$SLURM_CPUS_PER_TASK" --num-gpus "${SLURM_GPUS_ON_NODE:-0}" --block)

srun --nodes=1 --ntasks=1 --nodelist="${nodes[0]}" \
  ray start --head --node-ip-address "$head" --port 6379 "${resources[@]}" &
for node in "${nodes[@]:1}"; do
  srun --nodes=1 --ntasks=1 --nodelist="$node" ray start --address "$head:6379" "${resources[@]}" &
done

# A request that the cluster cannot meet fails at once, so wait until every node has joined.
timeout 600 python - "$head:6379" "${#nodes[@]}" <<'PYTHON'
import sys, time, ray
ray.init(sys.argv[1])
while sum(node["Alive"] for node in ray.nodes()) < int(sys.argv[2]):
    time.sleep(2)
PYTHON

atlasbench run "$@" --address "$head:6379"
