# shellcheck shell=sh disable=SC2154
# What the scripts have in common. Set `checkout`, then source this file.

setup=$checkout/scripts/setup
PATH=$PATH:/usr/local/sbin:/usr/sbin:/sbin
# Through this the product installs what only one of its options needs.
export CDSMA_CHECKOUT="$checkout"

say() { printf 'cdsma: %s\n' "$*" >&2; }

fail() {
    say "$@"
    exit 2
}

have() { command -v "$1" >/dev/null 2>&1; }

is_root() { [ "$(id -u)" -eq 0 ]; }

# A script's help is the comment at its top.
help_if_asked() {
    case ${1:-} in -h | --help)
        sed -n '2,/^[^#]/s/^# \{0,1\}//p' "$0"
        exit
        ;;
    esac
}

# Wait until no other first run is installing. The lock is on a folder, so it leaves no file, and
# it lasts until the calling process ends.
take_turn() {
    have flock || return 0
    exec 9<"$setup"
    flock --nonblock 9 && return
    say "waiting for another installation to finish"
    flock 9 || true
}

# Root at work in a checkout that belongs to somebody else.
is_guest() { is_root && [ "$(stat -c %u -- "$checkout")" -ne 0 ]; }

# Run a command as the checkout's owner, so that what it writes there is theirs.
as_owner() {
    if is_guest; then
        set -- "$(stat -c %u -- "$checkout")" "$(stat -c %g -- "$checkout")" "$@"
        owner=$1 group=$2 home=$(getent passwd "$1" | cut -d: -f6)
        shift 2
        groups=--init-groups
        [ -n "$home" ] || groups=--clear-groups
        if setpriv --reuid "$owner" --regid "$group" $groups test -w "$setup" 2>/dev/null; then
            setpriv --reuid "$owner" --regid "$group" $groups \
                env -u SUDO_UID -u SUDO_GID -u SUDO_USER -u PYTHONPYCACHEPREFIX \
                HOME="${home:-/nonexistent}" "$@"
            return
        fi
    fi
    "$@"
}

# The two stamps of an environment: where it stands, and what was last installed in it.
place_stamp() { printf '%s\n' "$checkout" "$venv" "$(readlink -f -- "$venv/bin/python")"; }
pins_stamp() { cat -- "$setup/$1.txt" "$checkout/pyproject.toml" | cksum; }

is_usable() {
    [ -x "$venv/bin/python" ] && [ -r "$venv/.cdsma/place" ] &&
        [ "$(place_stamp)" = "$(cat -- "$venv/.cdsma/place")" ] &&
        { [ -z "${CDSMA_PYTHON:-}" ] || [ "$(build_of "$CDSMA_PYTHON")" = "$(build_of "$venv/bin/python")" ]; }
}

build_of() { "$1" -c 'import sys; print(sys.version)' 2>/dev/null; }

is_installed() {
    [ -r "$venv/.cdsma/$1" ] && read -r stamp <"$venv/.cdsma/$1" &&
        [ "$stamp" = "$(pins_stamp "$1")" ] && is_usable
}

# need_python_packages run|dask|test: sets `venv` to an environment that has them, and `cache` to
# a folder for caches, which is never in the checkout for root unless the checkout is root's.
need_python_packages() {
    venv=$(realpath -ms -- "${CDSMA_VENV:-$checkout/.venv}" 2>/dev/null) ||
        venv=${CDSMA_VENV:-$checkout/.venv}
    if ! is_installed "$1"; then
        if [ -z "${CDSMA_VENV:-}" ] && ! { [ -w "$venv" ] || { [ ! -e "$venv" ] && [ -w "$checkout" ]; }; }; then
            venv=${XDG_CACHE_HOME:-$HOME/.cache}/cdsma/venv-$(printf %s "$checkout" | cksum | cut -d' ' -f1)
        fi
        is_installed "$1" || as_owner sh "$setup/install-python-packages" "$checkout" "$venv" "$1" </dev/null >&2 || exit
    fi
    cache=$venv/.cdsma/cache
    if is_root && { is_guest || [ "$(stat -c %u -- "$venv")" -ne 0 ]; }; then
        cache=/var/cache/cdsma
    elif [ ! -w "$venv" ]; then
        cache=${XDG_CACHE_HOME:-$HOME/.cache}/cdsma
    fi
    # Modules are compiled as they are first used, which saves most of an installation's time.
    unset PYTHONDONTWRITEBYTECODE
    export PYTHONPYCACHEPREFIX="$cache/bytecode"
}

# become_root "$@": start this script again under sudo, unless it is root or there is no sudo.
become_root() {
    if is_root || ! have sudo; then
        return 0
    fi
    sudo -n true 2>/dev/null || say "a lab needs root, to make network namespaces"
    set -- sh "$0" "$@"
    for name in PATH PYTHONPATH NO_COLOR COLUMNS CI CDSMA_BROWSER CDSMA_CRIU CDSMA_LAB CDSMA_RYU_MANAGER; do
        if value=$(printenv "$name"); then
            set -- "$name=$value" "$@"
        fi
    done
    exec sudo env CDSMA_VENV="$venv" "$@"
}

# The packages of scripts/setup/system.txt, for these purposes or by these names, that are missing.
missing_system_packages() {
    named=' '
    while read -r purpose package needs; do
        case " $* " in *" $purpose "* | *" $package "*) ;; *) continue ;; esac
        for need in $needs; do
            case $need in
            *.so) ldconfig -p | grep -qF "$need" && continue 2 ;;
            /*) [ -e "$need" ] && continue 2 ;;
            *) have "$need" && continue 2 ;;
            esac
        done
        case $named in *" $package "*) continue ;; esac
        named="$named$package "
        printf '%s ' "$package"
    done <"$setup/system.txt"
}

# need_system_packages PURPOSE...: without root this does nothing, and the command says what is wrong.
need_system_packages() {
    if is_root && [ -n "$(missing_system_packages "$@")" ]; then
        sh "$setup/install-system-packages" "$checkout" "$@" </dev/null >&2
    fi
}

# need_lab "$@": all that a lab needs. Call need_python_packages first.
need_lab() {
    become_root "$@"
    need_system_packages lab
}

# Run a command with its output held back, and show the end of it if the command fails.
quietly() {
    output=$("$@" 2>&1) && return
    printf '%s\n' "$output" | tail -n 25 >&2
    return 1
}
