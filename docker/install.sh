#!/bin/sh
# The image's last step: install the package from the folder given, and fill the form cache under $HOME.
set -eu

# The image has its own DOLFINx, so the [dolfinx] extra is left out.
python3 -m pip install --no-cache-dir "$1"

scratch=$(mktemp -d)
cd "$scratch"
for demo in brain phantom; do
    mevi demo "$demo" -o "$demo"
done
python3 -c 'from mevi_fenics.io.results import read
from mevi_fenics.report.viewer import plot
plot(read("brain"), screenshot="brain.png")'
rm -r "$scratch"

# Any user id may run the image, and must be able to add to the cache.
chmod -R a+rwX "$HOME"
