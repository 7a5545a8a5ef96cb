# shellcheck shell=sh disable=SC2154
# Getting pip for a Python that has none, and a Python where the machine has none that suits.
# Source launch.sh first, and set `scratch` to a temporary folder.

# apt-get with lists of its own, which needs no root and installs nothing.
private_apt() {
    mkdir -p "$scratch/lists/partial" "$scratch/cache/archives/partial"
    apt-get -o Dir::State::Lists="$scratch/lists" -o Dir::Cache="$scratch/cache" "$@"
}

# unpack_package NAME...: unpack in `scratch` the first of these that apt has.
unpack_package() (
    cd "$scratch" || exit
    for apt in apt-get private_apt; do
        [ $apt = apt-get ] || [ -d lists ] || quietly private_apt update
        for package; do
            $apt download "$package" >/dev/null 2>&1 && dpkg-deb --extract "$package"_*.deb . && exit
        done
    done
    exit 1
)

# Run the pip that find_pip found.
pip() { PYTHONPATH=$pip_path "$pip_python" -m pip "$@"; }

# A wheel of pip can be run as it is. Before pip 21, Debian's also needs the wheels beside it.
has_pip_in() {
    for wheel in "$1"/pip-*.whl; do [ -f "$wheel" ] || return; done
    case $wheel in
    */pip-1?.* | */pip-20.*) pip_path=$(printf '%s:' "$1"/*.whl)$scratch/library ;;
    *) pip_path=$wheel:$scratch/library ;;
    esac
    pip config list >/dev/null 2>&1 && return
    # Before pip 22.2 it needs distutils too, most of which Debian keeps in another package.
    [ -d "$library/distutils" ] && [ ! -d "$scratch/library" ] && have apt-get &&
        unpack_package python3-distutils && mkdir "$scratch/library" &&
        cp -R "$library/distutils" "$scratch/usr/lib/${library##*/}/distutils" "$scratch/library" &&
        pip config list >/dev/null 2>&1
}

# find_pip PYTHON: make `pip` work, for that Python.
find_pip() {
    pip_python=$1
    library=$("$1" -c 'import os; print(os.path.dirname(os.__file__))')
    has_pip_in "$library/ensurepip/_bundled" || has_pip_in /usr/share/python-wheels ||
        has_pip_in "$scratch/usr/share/python-wheels" && return
    if have apt-get; then
        say "this Python has no pip, so one is unpacked from the system's packages"
        unpack_package python3-pip-whl python-pip-whl &&
            has_pip_in "$scratch/usr/share/python-wheels" && return
    fi
    fail "this Python has no pip. Install it (sudo apt-get install python3-venv), then run this again."
}

# fetch_python VERSIONS FOLDER: have uv put a Python there, and nothing anywhere else.
fetch_python() {
    uv=$(command -v uv) || {
        have python3 || fail "there is no Python. Install one: sudo apt-get install python3"
        find_pip python3
        quietly pip install --disable-pip-version-check --no-deps --only-binary :all: \
            --target "$scratch/uv" "$(grep '^uv==' "$setup/run.txt")" || return
        uv=$scratch/uv/bin/uv
    }
    UV_PYTHON_INSTALL_DIR=$2 UV_PYTHON_INSTALL_BIN=0 UV_NO_CACHE=1 quietly "$uv" python install "$1"
}
