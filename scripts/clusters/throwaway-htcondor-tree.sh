#!/usr/bin/env bash
# Unpack Debian 13 and its HTCondor into a folder, for throwaway-htcondor.sh. Debian 12 has no HTCondor.
#
# The folder is $SKYMAX_HTCONDOR_TREE, by default /var/cache/skymax-htcondor. If it is there, nothing is done.
# This needs root and debootstrap, and takes the packages from the Debian mirror that apt is set up with.
# They are only unpacked: no install script runs, no daemon starts, and nothing is mounted.
set -euo pipefail
PATH=$PATH:/usr/sbin:/sbin
tree=${SKYMAX_HTCONDOR_TREE:-/var/cache/skymax-htcondor}

give_up() {
    echo "throwaway-htcondor-tree: $1" >&2
    exit 1
}

[[ ! -x $tree/usr/sbin/condor_master ]] || exit 0
[[ ! -e $tree ]] || give_up "$tree exists, but holds no HTCondor: remove it, or set SKYMAX_HTCONDOR_TREE"
command -v debootstrap >/dev/null || give_up "debootstrap is missing: install it"
mirror=$(apt-get indextargets --format '$(REPO_URI)' 'Label: Debian' 'Identifier: Packages' | sed -n 1p)
[[ $mirror ]] || give_up "apt knows no Debian mirror: run apt-get update"
eval "$(apt-config shell apt_proxy Acquire::http::Proxy)"
[[ -z ${apt_proxy:-} ]] || export http_proxy=$apt_proxy

mkdir -p "$(dirname "$tree")"
work=$(mktemp -d "$tree.XXXXXX")
trap 'rm -rf --one-file-system "$work"' EXIT
debootstrap --download-only --variant=minbase --include=condor,procps trixie "$work/download" "$mirror" \
    >"$work/log" 2>&1 || give_up "debootstrap failed: $(tail -n 5 "$work/log")"
for package in "$work"/download/var/cache/apt/archives/*.deb; do
    dpkg-deb --extract "$package" "$work/tree"
done
# The rename comes last, so a tree that exists is whole.
mv --no-target-directory "$work/tree" "$tree"
