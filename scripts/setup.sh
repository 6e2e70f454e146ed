#!/usr/bin/env bash
# Install whatever is missing of R, its packages and the Python environment.
#
#   scripts/setup.sh          what users need
#   scripts/setup.sh --dev    also what the tests and linters need
#
# PYTHON names the interpreter (default python3), VENV the environment (default .venv), and
# PIP_ARGS adds arguments to pip, such as "pandas<3".
set -euo pipefail
cd "$(dirname "$0")/.."

python=${PYTHON:-python3}
venv=${VENV:-.venv}
read -ra pip_args <<<"${PIP_ARGS:-}"
read -ra r_packages <<<"$(sed 's/#.*//' r_requirements.txt | tr '\r\n' '  ')"
case "$*" in
    "") level=user target=. ;;
    --dev) level=dev target='.[dev]' r_packages+=(emmeans statmod MASS lintr) ;;
    *) echo "usage: $0 [--dev]" >&2; exit 2 ;;
esac

fail() { echo "setup: $*" >&2; exit 1; }
have() { command -v "$1" >/dev/null; }

apt_install() {
    local sudo=()
    if [ "$(id -u)" != 0 ]; then
        have sudo || fail "there is no sudo. As root, run: apt-get update && apt-get install $*"
        sudo=(sudo)
    fi
    echo "setup: installing $*"
    # One broken third-party source fails the update, though Debian's own lists were fetched.
    "${sudo[@]}" apt-get update -qq || echo "setup: going on with the lists at hand" >&2
    "${sudo[@]}" env DEBIAN_FRONTEND=noninteractive \
        apt-get -o DPkg::Lock::Timeout=600 -o DPkg::Use-Pty=0 \
        install -y -qq --no-install-recommends "$@"
}

missing_r_packages() {
    if ! have Rscript; then echo "${r_packages[*]}"; return; fi
    Rscript --no-init-file --default-packages=base \
        -e 'cat(Filter(function(p) !nzchar(system.file(package = p)), commandArgs(TRUE)))' \
        "${r_packages[@]}"
}

# Debian's r-cran-* packages serve only Debian's own R, not one from conda or built by hand.
r_is_from_apt() {
    have apt-get && { ! have R || [ "$(R RHOME | tail -n 1)" = /usr/lib/R ]; }
}

has_python_headers() {
    [ -e "$("$python" -c 'import sysconfig; print(sysconfig.get_path("include"))')/Python.h" ]
} 2>/dev/null

install_debian_packages() {
    local wanted=() package
    have Rscript || wanted+=(r-base-core)
    # rpy2's build runs `R CMD config`, which runs make. It needs no compiler.
    have make || wanted+=(make)
    if r_is_from_apt; then
        for package in $(missing_r_packages); do
            wanted+=("r-cran-$(echo "$package" | tr '[:upper:]' '[:lower:]')")
        done
        # R takes it in place of the reference BLAS, and fits GAMs and fields several times faster.
        compgen -G '/usr/lib/*/openblas-*' >/dev/null || wanted+=(libopenblas0-pthread)
    fi
    if [ ! -x "$venv/bin/pip" ]; then
        "$python" -c 'import ensurepip' 2>/dev/null || wanted+=(python3-venv)
    fi
    # Given a compiler and R's development libraries, rpy2 compiles a module or else fails.
    if have gcc && ! has_python_headers; then wanted+=(python3-dev); fi
    if [ "$level" = dev ]; then
        have chromium || wanted+=(chromium)
        have git || wanted+=(git)
    fi
    [ ${#wanted[@]} = 0 ] || apt_install ca-certificates "${wanted[@]}"
}

install_cran_packages() {
    have Rscript || fail "R was not found. Install it (see docs/install.md) and run this again."
    local missing
    missing=$(missing_r_packages)
    [ -n "$missing" ] || return 0
    # shellcheck disable=SC2086  # one argument a package
    Rscript pyglmmtmb/bridge/install_from_cran.R $missing
}

install_python_packages() {
    if [ ! -x "$venv/bin/pip" ]; then
        "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' ||
            fail "Python 3.11 or later is needed. Name one, as in: make setup PYTHON=python3.12"
        "$python" -m venv "$venv"
    fi
    # R's version is in the stamp because it decides which rpy2 is installed.
    local stamp r_version
    r_version=$(R --version | grep -i '^R ' | sed -n 1p)
    stamp=$(echo "$PWD $r_version ${PIP_ARGS:-}" | cat - pyproject.toml hatch_build.py | cksum)
    grep -qsxF "$stamp" "$venv/.installed-$level" "$venv/.installed-dev" && return
    echo "setup: installing $target in $venv"
    if [ -e "$venv/.r-version" ] && [ "$(cat "$venv/.r-version")" != "$r_version" ]; then
        # rpy2's two lines own the same files, so pip cannot swap one for the other in one step.
        "$venv/bin/python" -m pip uninstall --quiet --yes rpy2 rpy2-rinterface rpy2-robjects
        # The cache may hold an rpy2 that was compiled for the other R.
        pip_args+=(--no-cache-dir)
    fi
    echo "$r_version" >"$venv/.r-version"
    "$venv/bin/python" -m pip install --quiet --editable "$target" ${pip_args[@]+"${pip_args[@]}"}
    rm -f "$venv"/.installed-*
    echo "$stamp" >"$venv/.installed-$level"
}

if have apt-get; then install_debian_packages; fi
install_cran_packages
install_python_packages
