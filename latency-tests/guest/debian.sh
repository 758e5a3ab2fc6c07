# shellcheck shell=bash
# Shared by the scripts here: the cache, and Debian packages, installed or merely unpacked.

repository=$(cd "$(dirname "${BASH_SOURCE[0]}")/../.." && pwd)
cache=$(realpath -m "${TACTUS_GUEST_CACHE:-$repository/target/guest}")

fail() {
    echo "${0##*/}: $*" >&2
    exit 2
}

# The paths end up in makefiles and library search paths.
[[ $cache =~ ^[[:alnum:]/._+-]+$ ]] ||
    fail "set TACTUS_GUEST_CACHE to a folder whose path has no spaces or special characters"
[[ $(dpkg --print-architecture 2>/dev/null) == amd64 ]] || fail "this needs Debian 12 on x86-64"

# Runs an apt tool on a private index of one architecture, which needs neither root nor multiarch.
private_apt() {
    local architecture=$1 tool=$2 state=$cache/apt/$1
    shift 2
    "apt-$tool" -o "APT::Architecture=$architecture" -o "APT::Architectures=$architecture" \
        -o "Dir::State::Lists=$state/lists" -o "Dir::State::Status=$state/status" \
        -o "Dir::Cache=$state/cache" -o "APT::Sandbox::User=$(id -un)" -o Acquire::Retries=5 "$@"
}

update_indexes() {
    local architecture
    for architecture in amd64 arm64; do
        mkdir -p "$cache/apt/$architecture"/{lists/partial,cache}
        touch "$cache/apt/$architecture/status"
        # An unrelated source may be out of reach. A missing package is reported when it is needed.
        private_apt "$architecture" get -qq update >&2 || true
    done
}

# depends ARCHITECTURE PACKAGE PREFIX: the package's dependencies whose names start so. Versioned
# names change with security updates, so they are always found this way.
depends() {
    private_apt "$1" cache depends "$2" | sed -n "s/^ *Depends: \($3.*\)/\1/p" | grep . ||
        fail "Debian's $1 package $2 is missing, or no longer depends on $3"
}

# unpack ARCHITECTURE FOLDER PACKAGE...
unpack() {
    local architecture=$1 folder=$2 downloads package
    shift 2
    mkdir -p "$folder"
    downloads=$(mktemp -d "$folder/downloads.XXXXXX")
    (cd "$downloads" && private_apt "$architecture" get -qq download "$@" >&2)
    for package in "$downloads"/*.deb; do
        dpkg-deb -x "$package" "$folder"
    done
    rm -r "$downloads"
}

# Installs on the host those of the packages that it lacks.
require() {
    local package missing=()
    for package; do
        [[ $(dpkg-query -Wf '${db:Status-Status}' "$package" 2>/dev/null) == installed* ]] ||
            missing+=("$package")
    done
    ((${#missing[@]})) || return 0
    ((EUID == 0)) || fail "first run: sudo apt-get install ${missing[*]}"
    apt-get -qq -o Acquire::Retries=5 update >&2 || true
    DEBIAN_FRONTEND=noninteractive apt-get -qq -o Acquire::Retries=5 -o DPkg::Lock::Timeout=300 \
        install --no-install-recommends "${missing[@]}" >&2
}

# once FOLDER FUNCTION: has the function fill the folder, unless this very script has done so.
once() {
    local folder=$1 recipe
    recipe="$folder $(cksum <"$0")"
    mkdir -p "$cache"
    (
        flock 9
        [[ $(cat "$folder/complete" 2>/dev/null) == "$recipe" ]] && exit
        rm -rf "$folder"
        "$2"
        echo "$recipe" >"$folder/complete"
    ) 9>"$cache/lock"
}
