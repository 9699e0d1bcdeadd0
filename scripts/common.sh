# shellcheck shell=bash
# What the scripts share. Sourcing this file moves to the top of the source tree.

cd "$(dirname "${BASH_SOURCE[0]}")/.." || exit

build_packages=(build-essential autoconf automake libtool zlib1g-dev libpmemlog-dev
    liblmdb-dev libjansson-dev)
# shellcheck disable=SC2034 # for the scripts
test_packages=("${build_packages[@]}" libcunit1-dev wordnet-base)
# shellcheck disable=SC2034
peer_packages=(libsqlite3-dev libdb-dev libwiredtiger-dev libpmemobj-dev)
job_count=$(nproc)

# need_packages PACKAGE...: installs the missing ones, or says which they are.
need_packages() {
    if ! command -v apt-get >/dev/null; then
        echo "This needs your system's counterparts of these Debian packages: $*" >&2
        return 0
    fi
    local package missing=() as_root=()
    for package; do
        [[ $(dpkg-query -W -f '${db:Status-Status}\n' "$package" 2>/dev/null) == installed* ]] ||
            missing+=("$package")
    done
    ((${#missing[@]} > 0)) || return 0

    echo "Installing ${missing[*]}" >&2
    ((EUID == 0)) || as_root=(sudo)
    if ! { "${as_root[@]}" apt-get update -qq &&
        "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive \
            apt-get install -qq -y --no-install-recommends "${missing[@]}" >/dev/null; }; then
        echo "Packages are missing. As root, run: apt-get install ${missing[*]}" >&2
        return 1
    fi
    # Each build was configured without them.
    rm -f build/*/arguments
}

# quietly COMMAND...: shows its output only if it fails.
quietly() {
    local output
    output=$("$@" 2>&1) && return 0
    printf '%s\n' "$output" >&2
    return 1
}

# configure_build NAME ARGUMENT...: configures build/NAME, unless it has those arguments already.
configure_build() {
    local dir=build/$1 extra
    shift
    read -ra extra <<<"${STABLEHEAP_CONFIGURE:-}"
    set -- "$@" "${extra[@]}"
    [[ -x configure && -f Makefile.in ]] || quietly autoreconf --install || return
    [[ -f $dir/arguments && $(<"$dir/arguments") == "$*" ]] && return 0

    echo "Configuring $dir"
    rm -rf "$dir" && mkdir -p "$dir" &&
        (cd "$dir" && quietly ../../configure "$@" && printf '%s\n' "$*" >arguments)
}

# make_in NAME ARGUMENT...
make_in() {
    local dir=build/$1
    shift
    make -C "$dir" -j"$job_count" --silent --no-print-directory LIBTOOLFLAGS=--silent "$@"
}

# refresh_copy DIR: writes only the sources that differ there, so make rebuilds only those.
refresh_copy() {
    mkdir -p "$1" &&
        find . \( -name .git -o -name build -o -name build-aux \) -prune -o -type f \
            \( -name '*.[ch]' -o -name '*.a[mc]' -o -name '*.pc.in' \) -exec sha1sum {} + |
        (cd "$1" && LC_ALL=C sha1sum --check 2>/dev/null) | sed -n 's/: FAILED.*//p' |
            xargs --no-run-if-empty --delimiter='\n' cp --parents --target-directory="$1"
}
