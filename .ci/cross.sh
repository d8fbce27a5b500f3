# Sourced from the project's root by the checks for other platforms. They use Debian's compiler,
# which comes with the standard library's source and so builds for any target. It is selected for
# this shell only.

# Installs those of the named Debian packages that are missing.
install_packages() {
    command -v apt-get >/dev/null || { echo "$0: this check needs Debian's packages: $*" >&2; exit 1; }
    missing=
    for package in "$@"; do
        dpkg-query -W -f '${Status}' "$package" 2>/dev/null | grep -q 'ok installed' ||
            missing="$missing $package"
    done
    [ -n "$missing" ] || return 0
    sudo=
    [ "$(id -u)" = 0 ] || sudo=sudo
    $sudo apt-get update -qq
    # shellcheck disable=SC2086
    $sudo env DEBIAN_FRONTEND=noninteractive apt-get install -qq --no-install-recommends $missing
}

install_packages rustc-web cargo-web rust-web-src rust-web-clippy

# Two compilers cannot share artifacts. All targets share this one's build scripts and macros.
CROSS=${CROSS:-${CARGO_TARGET_DIR:-target}/cross}
mkdir -p "$CROSS"
CROSS=$(cd "$CROSS" && pwd)
export CARGO_TARGET_DIR="$CROSS/target"
export CARGO_INCREMENTAL="${CARGO_INCREMENTAL:-0}"
# `-Zbuild-std` is unstable.
export PATH="/usr/bin:$PATH" RUSTC=/usr/bin/rustc RUSTDOC=/usr/bin/rustdoc RUSTC_BOOTSTRAP=1
