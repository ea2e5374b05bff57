#!/usr/bin/env bash
# Starts Ray on every node of an allocation, and runs one benchmark on it:
#   sbatch deploy/slurm.sh my-spec.yaml --storage /scratch/atlasbench-store
# Activate the environment that holds atlasbench first. Submitting again resumes.
#SBATCH --job-name=atlasbench
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=1
#SBATCH --cpus-per-task=32
#SBATCH --mem=128G
#SBATCH --time=48:00:00
# For GPUs, give sbatch --gpus-per-node=4 or the like.
set -euo pipefail

export RAY_USAGE_STATS_ENABLED=0 RAY_USAGE_STATS_REPORT_URL=http://127.0.0.1:9 RAY_AUTH_MODE=token
RAY_AUTH_TOKEN=$(python -c 'import secrets; print(secrets.token_hex(32))')
export RAY_AUTH_TOKEN

# A head asks the cloud's metadata service where it runs, unless its HOME has this file.
head_home=$(mktemp -d)
trap 'rm -r "$head_home"' EXIT
echo '{}' >"$head_home/ray_bootstrap_config.yaml"
find -H "$HOME" -mindepth 1 -maxdepth 1 ! -name ray_bootstrap_config.yaml -exec ln -st "$head_home" {} +

# The batch script itself runs on the first node, which other jobs may share.
mapfile -t nodes < <(scontrol show hostnames "$SLURM_JOB_NODELIST")
host=$(hostname --ip-address | cut -d' ' -f1) port=$((20000 + SLURM_JOB_ID % 10000))
# Some versions of srun do not inherit the CPUs, and would bind a node's Ray to one.
step=(srun --nodes=1 --ntasks=1 --cpus-per-task="$SLURM_CPUS_PER_TASK")
resources=(--num-cpus "$SLURM_CPUS_PER_TASK" --num-gpus "${SLURM_GPUS_ON_NODE:-0}" --block)
# Ray would count the whole node's memory. Nothing large passes through its object store.
resources+=(--object-store-memory $((2 ** 28)))
if ((${SLURM_MEM_PER_NODE:-0})); then
  resources+=(--memory $((SLURM_MEM_PER_NODE * 2 ** 20 * 9 / 10)))
fi

"${step[@]}" --nodelist="${nodes[0]}" env HOME="$head_home" ray start --head \
  --node-ip-address "$host" --port "$port" --include-dashboard false "${resources[@]}" &
timeout 600 bash -c "until (: </dev/tcp/$host/$port) 2>/dev/null; do sleep 1; done"
for node in "${nodes[@]:1}"; do
  "${step[@]}" --nodelist="$node" ray start --address "$host:$port" "${resources[@]}" &
done

# A request that the cluster cannot meet fails at once, so wait until every node has joined.
timeout 600 python - "$host:$port" "${#nodes[@]}" <<'PYTHON'
import sys, time, ray
ray.init(sys.argv[1])
while sum(node["Alive"] for node in ray.nodes()) < int(sys.argv[2]):
    time.sleep(2)
PYTHON

atlasbench run "$@" --address "$host:$port"
