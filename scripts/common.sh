# Shared by the scripts beside it. They keep to bash 3.2, which is what macOS ships.
# shellcheck shell=bash
set -euo pipefail

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
cache=${XDG_CACHE_HOME:-$HOME/.cache}/trusted-ari
wasm_target=wasm32-unknown-unknown
export PATH="$cache/bin:$PATH:$HOME/.cargo/bin:/usr/sbin"

say() { echo "==> $*" >&2; }

fail() {
  echo "error: $*" >&2
  exit 1
}

have() { command -v "$1" >/dev/null; }

is_root() { [ "$(id -u)" = 0 ]; }

# Installs Debian packages, through sudo unless we are root.
apt_install() {
  local sudo=
  if ! is_root; then
    have sudo || fail "ask an administrator to run: apt-get install $*"
    sudo=sudo
  fi
  say "Installing $*"
  $sudo apt-get update -qq >&2
  $sudo env DEBIAN_FRONTEND=noninteractive \
    apt-get install -y -qq --no-install-recommends "$@" >/dev/null
}

# Whether the compiler $1 has the standard library for WASM.
builds_wasm() {
  compgen -G "$("$1" --print target-libdir --target $wasm_target 2>/dev/null)/libstd-*.rlib" >/dev/null
}
