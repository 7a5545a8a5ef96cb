# shellcheck shell=sh disable=SC2154
# Debian releases unpacked into folders, from this machine's own mirror. Source launch.sh first.

roots=/var/cache/cdsma/distros

mirror() {
    # shellcheck disable=SC2016
    apt-get indextargets --no-release-info --format '$(REPO_URI) $(RELEASE)' 'Created-By: Packages' |
        awk -v release="$(sed -n 's/^VERSION_CODENAME=//p' /etc/os-release)" \
            '$2 == release { print $1; exit }'
}

# codename_of SUITE...: the code name of the first of these that the mirror has.
codename_of() (
    folder=$(mktemp -d)
    trap 'rm -rf -- "$folder"' EXIT
    for suite; do
        /usr/lib/apt/apt-helper download-file "$(mirror)dists/$suite/InRelease" "$folder/$suite" \
            >/dev/null 2>&1 && sed -n 's/^Codename: //p' "$folder/$suite" && return
    done
    fail "this machine's mirror has no Debian $*. It must be a Debian machine that reaches its mirror."
)

# release_of NAME: a code name, for `oldest`, `newest`, or a name that Debian uses.
release_of() {
    case $1 in
    oldest) codename_of oldoldstable oldstable stable ;;
    newest) codename_of unstable testing stable ;;
    *[!a-z]* | '') fail "$1 is no Debian release. Try oldest, newest, stable or a code name." ;;
    *) if [ -d "$roots/$1/base" ]; then echo "$1"; else codename_of "$1"; fi ;;
    esac
}

# unpack RELEASE: the least that a user's machine has, made once in $roots/RELEASE/base.
unpack() (
    mkdir -p "$roots/$1/debs"
    chmod 700 "$roots"
    exec 8<"$roots/$1"
    flock 8
    base=$roots/$1/base
    [ ! -d "$base" ] || exit 0
    say "unpacking Debian $1 in $base"
    rm -rf --one-file-system -- "$base.part"
    apt-config dump | grep -iE '^Acquire::(Check-|https?::|Retries)' >"$roots/$1/apt.conf" || true
    echo 'Acquire::Languages "none"; APT::Keep-Downloaded-Packages "true";' >>"$roots/$1/apt.conf"
    # shellcheck disable=SC2016
    quietly unshare --mount --pid --fork mmdebstrap --mode=root --variant=apt \
        --include=ca-certificates,mount,netbase,passwd,python3,sudo --aptopt="$roots/$1/apt.conf" \
        --keyring=/usr/share/keyrings/debian-archive-keyring.gpg \
        --dpkgopt=force-unsafe-io --dpkgopt='path-exclude=/usr/share/man/*' \
        --customize-hook='chroot "$1" useradd --create-home student' \
        "$1" "$base.part" "deb $(mirror) $1 main" || fail "Debian $1 could not be unpacked."
    echo 'student ALL=(ALL:ALL) NOPASSWD: ALL' >"$base.part/etc/sudoers.d/student"
    # A root shares this machine's network, so no package may start a service in it.
    printf '#!/bin/sh\nexit 101\n' >"$base.part/usr/sbin/policy-rc.d"
    chmod +x "$base.part/usr/sbin/policy-rc.d"
    mv -- "$base.part" "$base"
)

# make_root RELEASE FOLDER: a copy of the release, that reaches what this machine reaches.
make_root() {
    rm -rf --one-file-system -- "$2.part"
    cp -a --reflink=auto -- "$roots/$1/base" "$2.part"
    cp -L --remove-destination /etc/hosts /etc/resolv.conf "$2.part/etc/"
    echo "127.0.0.1 $(uname -n)" >>"$2.part/etc/hosts"
    cp -L "${SSL_CERT_FILE:-/etc/ssl/certs/ca-certificates.crt}" "$2.part/etc/ssl/machine.crt"
    mv -- "$2.part" "$2"
}

# copy_checkout ROOT: give its user a clone that has this checkout's changes too.
copy_checkout() {
    clone=$1/home/student/cdsma
    mkdir -p "$clone"
    find "$clone" -mindepth 1 -maxdepth 1 ! -name '.venv*' -exec rm -rf -- {} +
    git -c safe.directory="$checkout" -C "$checkout" ls-files -z --cached --others --exclude-standard |
        tar -C "$checkout" --null --ignore-failed-read --exclude='.venv*' -cT - | tar -C "$clone" -x
    chown -hR --reference="$1/home/student" "$clone"
}

# in_root RELEASE ROOT COMMAND...: run it in the clone, as its user. No package is fetched twice.
in_root() {
    debs=$roots/$1/debs archives=$2/var/cache/apt/archives status=0
    shift
    find "$debs" -name '*.deb' -exec cp -ln -t "$archives" {} + || true
    unshare --mount --pid --fork --kill-child sh "$checkout/scripts/distros/enter" "$roots" "$@" ||
        status=$?
    find "$archives" -maxdepth 1 -name '*.deb' -exec cp -ln -t "$debs" {} + || true
    return $status
}
