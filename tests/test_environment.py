import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest

from dolfinx_eshelby.environment import require_dolfinx

WITHOUT_DOLFINX = """
import sys
sys.modules.update(dict.fromkeys(["basix", "dolfinx", "ffcx", "mpi4py", "petsc4py", "ufl"]))
import numpy as np
import dolfinx_eshelby as esh

void = esh.Inclusions([[0, 0, 0]], [1.0], esh.Material(E=0.0, nu=0.25))
fields = esh.InfiniteMedium(esh.Material(E=1.0, nu=0.25), void).solve(0.5 * np.eye(3))
print(fields.stress([[2.0, 0, 0]])[0, 0, 0], flush=True)
esh.CompositeProblem
"""


@pytest.fixture
def pretend(monkeypatch):
    """`pretend(version, scalar)` stands in for an installed DOLFINx."""

    def install(version, scalar):
        petsc4py = SimpleNamespace(PETSc=SimpleNamespace(ScalarType=scalar))
        monkeypatch.setitem(sys.modules, "petsc4py", petsc4py)
        monkeypatch.setitem(sys.modules, "dolfinx", SimpleNamespace(__version__=version))

    return install


def test_without_dolfinx_the_infinite_medium_works_and_the_rest_names_a_command():
    done = subprocess.run([sys.executable, "-c", WITHOUT_DOLFINX], capture_output=True, text=True)
    # Around a void under unit hydrostatic tension, σ_rr = 1 - (a / r)³.
    assert float(done.stdout) == pytest.approx(7 / 8), done.stderr
    message = done.stderr.splitlines()[-1]
    assert message.startswith("ImportError: This needs DOLFINx 0.11")
    assert 'pip install ".[wheels]"' in message


@pytest.mark.parametrize("version", ["0.10.0", "0.12.0.dev0", "0.110.0"])
def test_another_version_is_named(pretend, version):
    pretend(version, np.float64)
    with pytest.raises(ImportError, match=rf"0\.11, not {version}.*pip install.*conda install"):
        require_dolfinx()


@pytest.mark.parametrize("scalar", ["complex128", "float32"])
def test_other_scalars_are_named(pretend, scalar):
    pretend("0.11.0.post0", np.dtype(scalar).type)
    with pytest.raises(ImportError, match=rf"not {scalar}.*source dolfinx-real-mode"):
        require_dolfinx()
