#!/usr/bin/env bash
# Runs MPICH's mpiexec across two hosts that are made from namespaces on this machine.
#
#     benchmarks/two_hosts.sh mpiexec -n 4 stoch run JOB.toml
#
# Each host has its own name, address and /dev/shm, and they reach only each other. It needs root.
set -euo pipefail
if [ -z "${ON_FIRST_HOST:-}" ]; then
    ON_FIRST_HOST=1 exec unshare --net --uts --ipc --mount "$0" "$@"
fi
work=$(mktemp -d)
printf '127.0.0.1 localhost\n10.0.0.1 first\n10.0.0.2 second\n' >"$work/hosts"
mount --bind "$work/hosts" /etc/hosts

unshare --net --uts --ipc --mount sleep infinity &
second=$!
trap 'kill $second; rm -r "$work"' EXIT
until [ "$(cat /proc/$second/comm)" = sleep ]; do sleep 0.1; done
enter="nsenter --target $second --net --uts --ipc --mount --wd=$(printf %q "$PWD")"

ip link add wire type veth peer name wire netns $second
# MPICH looks for interfaces in /sys, which must be mounted afresh to show a host's own.
set_up='hostname $1; mount -t tmpfs shm /dev/shm; mount -t sysfs sysfs /sys
ip link set lo up; ip link set wire up; ip address add $2/24 dev wire'
sh -ec "$set_up" - first 10.0.0.1
eval "$enter" 'sh -ec "$set_up" - second 10.0.0.2'

# mpiexec calls this in place of rsh, with a host and a command.
printf '#!/usr/bin/env bash\nshift\nexec %s sh -c "$*"\n' "$enter" >"$work/rsh"
chmod +x "$work/rsh"
"$1" -launcher rsh -launcher-exec "$work/rsh" -hosts first,second "${@:2}"
