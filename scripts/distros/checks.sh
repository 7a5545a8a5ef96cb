# shellcheck shell=sh
# What the scripts that run inside a root have in common. They start in the user's clone.

checkout=$PWD user_path=$PATH
. "$checkout/scripts/setup/launch.sh"
PATH=$user_path

# The demo must end well, with a result that is its caller's.
run_demo() {
    rm -rf runs
    scripts/cdsma demo
    [ -n "$(find runs -name result.json -user "$(id -un)")" ] ||
        fail "the demo left no result that belongs to $(id -un)."
}

check_ownership() {
    foreign=$(find "$HOME" ! -user "$(id -un)")
    [ -z "$foreign" ] || fail "these do not belong to $(id -un): $foreign"
}
