"""The kernel cache, on a stand-in package that holds the real runtime and three tiny modules."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from dolfinx_eshelby import runtime

MODULES = {
    "__init__": "",
    "constants": "FACTOR = 2.0\n",
    "unrelated": "",
    "helpers": """
from dolfinx_eshelby.constants import FACTOR
from dolfinx_eshelby.runtime.jit import helper

@helper
def scaled(x):
    return FACTOR * x
""",
    "kernels": """
import numba
from dolfinx_eshelby import (
    helpers,
)
from dolfinx_eshelby.runtime.jit import callback, kernel

@kernel
def entry(x):
    return helpers.scaled(x)

def _function(x):
    return helpers.scaled(x)

c_function = callback(_function, numba.float64(numba.float64))
""",
}
PROGRAM = "from dolfinx_eshelby.kernels import *; print(entry(1.0), c_function.ctypes(1.0))"


@pytest.fixture
def package(tmp_path):
    folder = tmp_path / "dolfinx_eshelby"
    ignored = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(runtime.__file__).parent, folder / "runtime", ignore=ignored)
    for name, text in MODULES.items():
        (folder / f"{name}.py").write_text(text)
    return folder


def run(package, **variables):
    """What the kernel and the C function return in a new process, and whether it compiled."""
    environment = os.environ | {"NUMBA_CACHE_DIR": ""} | variables
    command = [sys.executable, "-B", "-c", PROGRAM]
    done = subprocess.run(
        command, capture_output=True, text=True, cwd=package.parent, env=environment
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.strip(), "compiling kernels" in done.stderr


def test_kernels_go_stale_with_what_they_import_and_with_nothing_else(package):
    assert run(package) == ("2.0 2.0", True)

    (package / "unrelated.py").write_text("EDITED = True\n")
    for file in package.rglob("*.py"):
        os.utime(file, (1, 1))
    assert run(package) == ("2.0 2.0", False)

    (package / "constants.py").write_text("FACTOR = 3.0\n")
    os.utime(package / "constants.py", (1, 1))
    assert run(package) == ("3.0 3.0", True)


def test_kernels_are_kept_where_neither_the_package_nor_the_home_can_hold_them(package, tmp_path):
    blocked = package / "__pycache__"
    blocked.touch()  # a file in a folder's place stops root too
    variables = {"HOME": str(blocked), "XDG_CACHE_HOME": str(blocked), "TMPDIR": str(tmp_path)}
    assert run(package, **variables) == ("2.0 2.0", True)
    assert run(package, **variables) == ("2.0 2.0", False)
    assert list(tmp_path.glob("dolfinx_eshelby-*/**/*.nbi"))
