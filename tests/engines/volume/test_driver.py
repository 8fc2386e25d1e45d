import os
import subprocess
import sys

import pytest

from mevi_fenics.backends.voxel.arrays import _has_driver


@pytest.mark.skipif(sys.platform != "linux" or _has_driver(), reason="needs Linux with no driver of its own")
def test_a_driver_on_the_library_path_is_found(tmp_path):
    """Containers and clusters put it there, under its versioned name alone."""
    subprocess.run(["cc", "-shared", "-x", "c", "-o", tmp_path / "libcuda.so.1", "-"], input=b"int stub;", check=True)
    script = "from mevi_fenics.backends.voxel.arrays import _has_driver; assert _has_driver()"
    path = os.pathsep.join(filter(None, [str(tmp_path), os.environ.get("LD_LIBRARY_PATH")]))
    subprocess.run([sys.executable, "-c", script], env=os.environ | {"LD_LIBRARY_PATH": path}, check=True)
