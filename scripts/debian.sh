# Installing Debian packages, for the scripts that source this file.

as_root() {
    if [[ $(id -u) == 0 ]]; then "$@"; else sudo -n "$@"; fi
}

may_install() {
    command -v apt-get >/dev/null && as_root true 2>/dev/null
}

install_packages() {
    local apt=(env DEBIAN_FRONTEND=noninteractive apt-get -qq -o DPkg::Lock::Timeout=120)
    # One unreachable source fails the update, but need not fail the install.
    as_root "${apt[@]}" update >&2 </dev/null || true
    as_root "${apt[@]}" install --yes --no-install-recommends "$@" >/dev/null </dev/null
}
