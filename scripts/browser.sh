#!/bin/sh
# Make sure that Chromium is there for the report's browser test. On Debian it is installed if it is missing.
set -eu

if ! command -v chromium >/dev/null; then
    as_root=
    [ "$(id -u)" = 0 ] || as_root="sudo --non-interactive"
    if ! { $as_root apt-get update -qq &&
        $as_root env DEBIAN_FRONTEND=noninteractive apt-get install -qq --no-install-recommends chromium; }; then
        echo "Chromium is missing, and could not be installed. As root on Debian: apt-get install chromium" >&2
        exit 1
    fi
fi
chromium --version
