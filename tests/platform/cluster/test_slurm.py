"""deploy/slurm.sh under a real SLURM on this machine, in a network that has only loopback."""

import os
import shutil
import socket
import subprocess
import sys
from pathlib import Path

import pytest

import atlasbench
from builders import TINY_NETWORK, write_heads, write_spec

SCRIPT = Path(__file__).parents[3] / "deploy/slurm.sh"

SETTINGS = """
ClusterName=test
SlurmctldHost={node}(127.0.0.1)
SlurmUser=root
AuthInfo=socket={folder}/munge.socket
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool-%n
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd-%n.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/affinity
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
SlurmdParameters=config_overrides
NodeName=one NodeHostname={node} NodeAddr=127.0.0.1 Port=6818 CPUs=2 RealMemory=8000
NodeName=two NodeHostname={node} NodeAddr=127.0.0.1 Port=6819 CPUs=2 RealMemory=8000
PartitionName=all Nodes=ALL Default=YES
"""

# Its processes all end with it, since it is the first of a namespace of their own.
SESSION = """
ip link set lo up
ip address add 127.0.0.2/8 dev lo # With only 127.0.0.1, SLURM resolves no address.
head -c 128 /dev/urandom > munge.key && chmod 600 munge.key
munged --force --socket=$PWD/munge.socket --key-file=$PWD/munge.key --pid-file=$PWD/munge.pid \
  --log-file=$PWD/munge.log --seed-file=$PWD/munge.seed
slurmctld -D > slurmctld.log 2>&1 &
for name in one two; do slurmd -D -N $name > $name.log 2>&1 & done
until [ "$(sinfo -h -o %t)" = idle ]; do sleep 1; done
sbatch --wait --output=job.log --cpus-per-task=2 --mem=7000 "$@"
"""


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("slurmctld") or os.getuid(), reason="needs SLURM, and root")
@pytest.mark.parametrize("nodes", [1, 2])
def test_the_batch_script_runs_a_benchmark(home, tmp_path, nodes):
    data = write_heads(tmp_path / "my data", ["train"] * 3 + ["test"] * 2).parent
    methods = ["majority-vote", {"name": "unet", "params": TINY_NETWORK}]
    spec = write_spec(data, methods, training={"steps": 3, "validations": 1})
    node, settings = socket.gethostname().partition(".")[0], tmp_path / "slurm.conf"
    settings.write_text(SETTINGS.format(node=node, folder=tmp_path))
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    apart = ["unshare", "--net", "--pid", "--mount-proc", "--kill-child"]
    ended = subprocess.run(
        [*apart, "bash", "-ec", SESSION, "session", f"--nodes={nodes}", SCRIPT, spec],
        cwd=tmp_path,
        env=os.environ | {"SLURM_CONF": str(settings), "PATH": path},
        timeout=400,
    )
    assert ended.returncode == 0, (tmp_path / "job.log").read_text()
    assert atlasbench.leaderboard()["status"].tolist() == ["complete"] * 2
