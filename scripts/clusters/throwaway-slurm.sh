#!/usr/bin/env bash
# Run a command beside a real one-node SLURM, which lasts only as long as the command:
#
#     scripts/clusters/throwaway-slurm.sh skymax run --profile slurm -- --slurm-status-command squeue
#
# It needs root, and Debian's slurm-wlm, munge and iproute2. SLURM gets a loopback-only network, and
# mounts and process ids of its own, so it cannot meet a real cluster and nothing of it outlives this script.
# It keeps no accounting, and has the partitions `main` and `other`. A job in `other` pre-empts those in `main`,
# which are cancelled. Exit status 77: it cannot run here.
set -euo pipefail
PATH=$PATH:/usr/sbin:/sbin
isolated=(unshare --net --mount --pid --fork --kill-child --mount-proc)

give_up() {
    echo "throwaway-slurm: $2" >&2
    exit "$1"
}

if [[ ${1:-} != --inside ]]; then
    (($#)) || give_up 2 "usage: $0 COMMAND [ARGUMENT ...]"
    for program in slurmctld slurmd sbatch munged mungekey ip unshare; do
        command -v $program >/dev/null || give_up 77 "$program is missing: install slurm-wlm, munge and iproute2"
    done
    "${isolated[@]}" true 2>/dev/null || give_up 77 "no right to unshare the network and mounts: run as root"
    state=$(mktemp -d /tmp/slurm.XXXXXX)
    trap 'rm -rf "$state"' EXIT
    "${isolated[@]}" bash "$0" --inside "$state" "$@"
    exit
fi

state=$2
shift 2
host=$(hostname -s)
# With only 127.0.0.1, getaddrinfo takes the machine to have no IPv4.
ip link set lo up
ip addr add 127.0.0.2/8 dev lo
chmod 755 "$state"
mkdir "$state"/{etc,state,spool}
cat >"$state/etc/slurm.conf" <<CONF
ClusterName=throwaway
SlurmctldHost=$host(127.0.0.1)
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=root
# A requeued job waits until its old credential has expired, by default for two minutes.
AuthInfo=socket=$state/munge.sock,cred_expire=10
StateSaveLocation=$state/state
SlurmdSpoolDir=$state/spool
SlurmctldPidFile=$state/slurmctld.pid
SlurmdPidFile=$state/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_Core_Memory
JobAcctGatherType=jobacct_gather/linux
JobAcctGatherFrequency=1
JobAcctGatherParams=OverMemoryKill
SchedulerParameters=batch_sched_delay=0,sched_interval=2
PreemptType=preempt/partition_prio
PreemptMode=CANCEL
SlurmdParameters=config_overrides
MinJobAge=86400
NodeName=$host NodeAddr=127.0.0.1 CPUs=$(env -u OMP_NUM_THREADS nproc) RealMemory=$(awk '/MemTotal/ {print int($2 / 1024)}' /proc/meminfo)
PartitionName=main Nodes=ALL Default=YES State=UP
PartitionName=other Nodes=ALL State=UP PriorityTier=2
CONF
# SLURM_CONF would not do: Snakemake strips it before it calls srun.
unset SLURM_CONF
mount --bind "$state/etc" /etc/slurm

await() {
    for _ in {1..300}; do
        "$@" && return
        sleep 0.2
    done
    cat "$state/daemons.log" >&2
    give_up 1 "SLURM did not start"
}
node_is_idle() { [[ $(sinfo --noheader --partition main --format %t 2>/dev/null) == idle ]]; }

mungekey --create --keyfile "$state/munge.key"
munged --foreground --socket "$state/munge.sock" --key-file "$state/munge.key" \
    --pid-file "$state/munged.pid" --seed-file "$state/munged.seed" &>>"$state/daemons.log" &
await test -S "$state/munge.sock"
slurmctld -D &>>"$state/daemons.log" &
slurmd -D &>>"$state/daemons.log" &
await node_is_idle

# This shell is process 1 here, so the daemons and any jobs end with it.
"$@"
