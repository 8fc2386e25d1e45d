#!/bin/sh
# The image's command: `mevi`, with only the absolute entries of PYTHONPATH.
PYTHONPATH=$(printf '%s\n' "${PYTHONPATH:-}" | tr : '\n' | grep '^/' | paste -s -d : -)
export PYTHONPATH
exec mevi "$@"
