# shellcheck shell=bash
# What the scripts share. Sourcing this file moves to the top of the source tree.

cd "$(dirname "${BASH_SOURCE[0]}")/.." || exit

build_packages=(build-essential autoconf automake libtool zlib1g-dev liblmdb-dev libjansson-dev)
# shellcheck disable=SC2034 # for the scripts
test_packages=("${build_packages[@]}" libcunit1-dev wordnet-base)
# shellcheck disable=SC2034
peer_packages=(libsqlite3-dev libdb-dev libwiredtiger-dev libpmemobj-dev)
job_count=$(nproc)

# The libraries that configure looks for. One that was installed by hand is unknown to dpkg.
declare -A package_headers=([zlib1g-dev]=zlib.h [liblmdb-dev]=lmdb.h [libjansson-dev]=jansson.h
    [libcunit1-dev]=CUnit/Basic.h [libpmemlog-dev]=libpmemlog.h [libsqlite3-dev]=sqlite3.h
    [libdb-dev]=db.h [libwiredtiger-dev]=wiredtiger.h [libpmemobj-dev]=libpmemobj.h)

# has_header NAME: CC and CPPFLAGS count, as they do for configure.
has_header() {
    # shellcheck disable=SC2086 # each may be several words
    ${CC:-cc} ${CPPFLAGS:-} -E -x c - <<<"#include <$1>" &>/dev/null
}

has_package() {
    [[ $(dpkg-query -W -f '${db:Status-Status}\n' "$1" 2>/dev/null) == installed* ]] ||
        { [[ -v package_headers[$1] ]] && has_header "${package_headers[$1]}"; }
}

# need_packages PACKAGE...: installs the missing ones, or says which they are.
need_packages() {
    local package missing=() as_root=()
    for package; do
        has_package "$package" || missing+=("$package")
    done
    ((${#missing[@]} > 0)) || return 0
    if ! command -v apt-get >/dev/null; then
        echo "This needs your system's counterparts of these Debian packages: ${missing[*]}" >&2
        return 0
    fi

    echo "Installing ${missing[*]}" >&2
    ((EUID == 0)) || as_root=(sudo)
    if ! { "${as_root[@]}" apt-get update -qq &&
        "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive \
            apt-get install -qq -y --no-install-recommends "${missing[@]}" >/dev/null; }; then
        echo "Packages are missing. As root, run: apt-get install ${missing[*]}" >&2
        return 1
    fi
}

# quietly COMMAND...: shows its output only if it fails.
quietly() {
    local output
    output=$("$@" 2>&1) && return 0
    printf '%s\n' "$output" >&2
    return 1
}

# configure_inputs ARGUMENT...: prints what configure's results depend on.
configure_inputs() {
    local header
    echo "$* ${CC:-} ${CPPFLAGS:-} ${CFLAGS:-} ${LDFLAGS:-}"
    for header in "${package_headers[@]}"; do
        if has_header "$header"; then echo "$header"; fi
    done
}

# configure_build NAME ARGUMENT...: configures build/NAME, unless that was last done with the same
# arguments, and no library has come or gone since.
configure_build() {
    local dir=build/$1 extra inputs
    shift
    read -ra extra <<<"${STABLEHEAP_CONFIGURE:-}"
    set -- "$@" "${extra[@]}"
    [[ -x configure && -f Makefile.in ]] || quietly autoreconf --install || return
    inputs=$(configure_inputs "$@")
    [[ -f $dir/inputs && $(<"$dir/inputs") == "$inputs" ]] && return 0

    echo "Configuring $dir"
    rm -rf "$dir" && mkdir -p "$dir" &&
        (cd "$dir" && quietly ../../configure "$@" && printf '%s\n' "$inputs" >inputs)
}

# test_programs NAME...: prints the path of each NAME_test, whichever folder has it.
test_programs() {
    local name source
    for name; do
        for source in tests/*/"$name"_test.c; do printf '%s ' "${source%.c}"; done
    done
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
