#!/bin/sh
# Install this checkout, editable, into a virtual environment: scripts/install.sh VENV EXTRA...
# Run it from the top of the checkout. An existing environment is kept, and pip runs only when an extra is new to it,
# pyproject.toml has changed, or the checkout has moved.
set -eu
venv=$1
shift

fail() {
    echo "$1" >&2
    exit 1
}

suits() {
    "$1" -c 'import sys, ensurepip; sys.exit(sys.version_info < (3, 12))' >/dev/null 2>&1 </dev/null
}

# Named releases come first: the newest Python often has no wheels yet.
candidates() {
    printf '%s\n' python3.12 python3.13 python3 python3.14 python
    printf '%s\n' "$(pyenv root 2>/dev/null || echo "${PYENV_ROOT:-$HOME/.pyenv}")"/versions/3.*/bin/python
    uv python find --system '>=3.12' 2>/dev/null || true
}

find_python() {
    if [ -n "${PYTHON:-}" ]; then
        suits "$PYTHON" || fail "$PYTHON is not Python 3.12 or newer with the venv module."
        echo "$PYTHON"
        return
    fi
    found=$(candidates | while read -r python; do suits "$python" && echo "$python" && break; done || true)
    if [ -z "$found" ] && command -v uv >/dev/null && uv python install 3.12 >&2; then
        found=$(uv python find --system 3.12)
    fi
    [ -n "$found" ] || fail "No Python 3.12 or newer with the venv module was found on PATH, in pyenv or in uv.
Install one (on Ubuntu: apt install python3-venv), or name it: make PYTHON=/path/to/python."
    echo "$found"
}

if [ ! -e "$venv/bin/pip" ] && [ ! -e "$venv/bin/python" ]; then
    python=$(find_python)
    echo "Making $venv with $python"
    "$python" -m venv "$venv"
fi
suits "$venv/bin/python" || fail "$venv is broken, or older than Python 3.12. Remove it and run make again."

# Each extra's stamp records what it was installed from.
state="$(cksum <pyproject.toml) $(pwd -P)"
current=true
for extra in "$@"; do
    [ "$(cat "$venv/.installed-$extra" 2>/dev/null)" = "$state" ] || current=false
done
if $current && [ -x "$venv/bin/mevi" ]; then
    exit 0
fi

# The install is about to point here, so stamps from any other state no longer hold.
for stamp in "$venv"/.installed-*; do
    [ "$(cat "$stamp" 2>/dev/null)" = "$state" ] || rm -f "$stamp"
done
"$venv/bin/python" -m pip --version >/dev/null 2>&1 || "$venv/bin/python" -m ensurepip
"$venv/bin/python" -m pip install --editable ".[$(IFS=,; echo "$*")]"
for extra in "$@"; do
    echo "$state" >"$venv/.installed-$extra"
done
