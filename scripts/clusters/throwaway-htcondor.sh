#!/usr/bin/env bash
# Run a command beside a real one-node HTCondor pool, which lasts only as long as the command:
#
#     scripts/clusters/throwaway-htcondor-tree.sh    # once
#     scripts/clusters/throwaway-htcondor.sh skymax run --profile htcondor
#
# It needs root, Debian 12, and iproute2. The pool gets a loopback-only network, and mounts and process
# ids of its own, so it cannot meet a real pool and nothing of it outlives this script. Its state is in
# memory, so there is nothing to clean up. A variable such as _CONDOR_START=false overrides a setting.
# Exit status 77: it cannot run here.
set -euo pipefail
PATH=$PATH:/usr/sbin:/sbin
tree=${SKYMAX_HTCONDOR_TREE:-/var/cache/skymax-htcondor}
state=/run/htcondor
isolated=(unshare --net --mount --pid --uts --fork --kill-child --mount-proc)
# HTCondor takes no jobs from root. Under this, root's processes and files seem to be an ordinary user's.
as_user=(unshare --user --map-user=4242 --map-group=4242)

give_up() {
    echo "throwaway-htcondor: $2" >&2
    exit "$1"
}

# Only the copy of this script that `unshare` starts is process 1, and only that copy mounts anything.
if [[ ${1:-} != --inside || $$ != 1 ]]; then
    (($#)) || give_up 2 "usage: $0 COMMAND [ARGUMENT ...]"
    [[ -x $tree/usr/sbin/condor_master ]] || give_up 77 "$tree holds no HTCondor: run throwaway-htcondor-tree.sh"
    for program in ip unshare; do
        command -v $program >/dev/null || give_up 77 "$program is missing: install iproute2 and util-linux"
    done
    "${isolated[@]}" "${as_user[@]}" true 2>/dev/null || give_up 77 "no right to make namespaces: run as root"
    exec "${isolated[@]}" bash "$0" --inside "$@"
fi

shift
hostname localhost
# With only 127.0.0.1, getaddrinfo takes the machine to have no IPv4.
ip link set lo up
ip addr add 127.0.0.2/8 dev lo
mount -t tmpfs -o mode=755 tmpfs /run
mkdir -p $state/{log,spool,execute,lock}
{ echo "tester:x:4242:4242::$HOME:/bin/sh" && cat /etc/passwd; } >$state/passwd
mount --bind -o ro $state/passwd /etc/passwd
# HTCondor and the libraries that it needs lie over this machine's, read-only. Python stays where it is.
mount -t overlay -o "ro,lowerdir=$tree/usr:/usr" overlay /usr

export CONDOR_CONFIG=$state/condor_config USER=tester LOGNAME=tester
cat >$CONDOR_CONFIG <<CONF
RELEASE_DIR = /usr
LIBEXEC = /usr/libexec/condor
LOCAL_DIR = $state
LOCK = $state/lock
RUN = $state/lock
DAEMON_LIST = MASTER COLLECTOR NEGOTIATOR SCHEDD STARTD
CONDOR_HOST = 127.0.0.1
NETWORK_INTERFACE = 127.0.0.1
BIND_ALL_INTERFACES = false
ENABLE_IPV6 = false
CONDOR_DEVELOPERS = NONE
CONDOR_DEVELOPERS_COLLECTOR = NONE
MAIL = /bin/true
SEC_DEFAULT_AUTHENTICATION_METHODS = FS
ALLOW_READ = *
ALLOW_WRITE = tester@*
ALLOW_DAEMON = *
ALLOW_NEGOTIATOR = *
ALLOW_ADMINISTRATOR = *
TRUST_UID_DOMAIN = true
BASE_CGROUP =
MOUNT_UNDER_SCRATCH =
RUNBENCHMARKS = false
# HTCondor would take OMP_NUM_THREADS for the number of cores.
NUM_CPUS = $(getconf _NPROCESSORS_ONLN)
# Snakemake's SLURM plugin loads in every job, and with no config SLURM looks for one by DNS.
STARTER_JOB_ENVIRONMENT = "SLURM_CONF=/dev/null"
use POLICY : Hold_If_Memory_Exceeded
# A real pool looks about it every minute or so. This one does so every second.
NEGOTIATOR_INTERVAL = 1
NEGOTIATOR_CYCLE_DELAY = 1
NEGOTIATOR_MIN_INTERVAL = 1
SCHEDD_INTERVAL = 2
SCHEDD_MIN_INTERVAL = 1
UPDATE_INTERVAL = 2
POLLING_INTERVAL = 1
PERIODIC_EXPR_INTERVAL = 1
STARTER_INITIAL_UPDATE_INTERVAL = 1
STARTER_UPDATE_INTERVAL = 1
PID_SNAPSHOT_INTERVAL = 1
# pip's htcondor is newer than this schedd, and cannot authenticate to it with this check on. Only a pool
# that nobody else can reach should turn it off.
SEC_FS_ENFORCE_CHANNEL_BINDING = false
CONF

pool_is_up() {
    [[ $("${as_user[@]}" condor_status -af State 2>/dev/null) ]] && "${as_user[@]}" condor_q &>/dev/null
}
"${as_user[@]}" condor_master -f &>$state/log/master.out &
until pool_is_up; do
    if ((SECONDS > 180)) || ! kill -0 $! 2>/dev/null; then
        tail -n 20 $state/log/{master.out,*Log} >&2 || true
        give_up 1 "HTCondor did not start"
    fi
    sleep 0.5
done

# This shell is process 1 here, so the daemons and any jobs end with it.
"${as_user[@]}" "$@"
