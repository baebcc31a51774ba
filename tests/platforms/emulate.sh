#!/bin/bash
# Runs tests on another platform's Python and wheels, under an emulator. On x86-64 Debian 12:
#   aarch64: Linux on ARM, after apt-get install qemu-user
#   windows: Windows on x86-64, after apt-get install wine wine64, and with micromamba
# usage: emulate.sh PLATFORM FOLDER [PYTEST_ARGUMENT...]
# FOLDER keeps the downloads and the compiled code for the next run.
set -euo pipefail
platform=$1
mkdir -p "$2"
work=$(realpath "$2")
shift 2
cd "$(dirname "$0")/../.."
(($#)) || set -- tests/platforms/test_methods.py tests/runtime/store/test_formats.py

install_wheels() {
    "${PYTHON:-python3}" -m pip install --quiet --upgrade --target "$work/uv" uv
    "$work/uv/bin/uv" pip install --quiet --python "${PYTHON:-python3}" --python-version 3.11 \
        --python-platform "$1" --target "$2" --only-binary :all: \
        --requirements pyproject.toml --extra test "${@:3}"
}

install_aarch64() {
    mkdir -p "$work"/apt/{lists,archives}/partial
    touch "$work/apt/status"
    local apt=(apt-get -qq -o APT::Architecture=arm64 -o APT::Architectures=arm64
        -o Dir::State="$work/apt" -o Dir::State::status="$work/apt/status" -o Dir::Cache="$work/apt")
    "${apt[@]}" update
    "${apt[@]}" install --download-only --no-install-recommends python3.11 libstdc++6
    for package in "$work"/apt/archives/*.deb; do dpkg --extract "$package" "$work/root"; done
    install_wheels aarch64-manylinux_2_36 "$work/root/usr/lib/python3/dist-packages"
}

install_windows() {
    micromamba create --yes --quiet --prefix "$work/root" --platform win-64 \
        --override-channels --channel conda-forge python=3.11
    # Later versions of pydantic need a library that Wine 8 lacks.
    install_wheels windows "$work/root/Lib/site-packages" pydantic==2.7.0
}

case $platform in
aarch64) python=(qemu-aarch64 -cpu neoverse-n1 -L "$work/root" "$work/root/usr/bin/python3.11") ;;
windows)
    export WINEPREFIX=$work/wine WINEDEBUG=-all WINEPATH=$work/root/Library/bin
    export WINEDLLOVERRIDES='ucrtbase=n,b;winedbg.exe=d' # Wine's own C library lacks what numpy needs
    python=(wine "$work/root/python.exe")
    ;;
*) echo "platform '$platform' is not known: choose aarch64 or windows" >&2 && exit 2 ;;
esac
if [[ ! $work/installed -nt pyproject.toml ]]; then
    "install_$platform"
    touch "$work/installed"
fi
export NUMBA_CACHE_DIR=$work/compiled PYTEST_DISABLE_PLUGIN_AUTOLOAD=1
# Python under Wine cannot start unless its streams are pipes or a terminal.
: | "${python[@]}" -m pytest -p no:cacheprovider "$@" 2>&1 | cat
