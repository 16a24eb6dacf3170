# shellcheck shell=bash
# Sourced by the scripts beside it: goes to the project's root, and installs tools on demand.

cd "$(dirname "${BASH_SOURCE[0]}")/../.." || exit
export PACKAGING_CACHE=${PACKAGING_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/hvac2mqtt-packaging}
export PATH=$PATH:/usr/sbin:$PACKAGING_CACHE/validators/bin:$PACKAGING_CACHE/cargo-deb/bin
mkdir -p "$PACKAGING_CACHE"

debian_packages() {
    local as_root=()
    dpkg-query --status "$@" >/dev/null 2>&1 && return
    ((EUID == 0)) || as_root=(sudo)
    "${as_root[@]}" apt-get update -qq
    "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -qq --no-install-recommends "$@"
}

# Takes a folder's name in the cache, and the packages to put there.
conda_packages() {
    command -v micromamba >/dev/null || { echo "Install micromamba, which is needed for: ${*:2}" >&2; return 1; }
    micromamba create --quiet --yes --prefix "$PACKAGING_CACHE/$1" --channel conda-forge "${@:2}"
}

validators() {
    hash actionlint cargo-deny docker-compose 2>/dev/null || conda_packages validators actionlint cargo-deny docker-compose
}
