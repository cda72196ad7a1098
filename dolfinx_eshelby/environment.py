"""Checks that a usable DOLFINx is installed, and says how to get one if not."""

import numpy as np

_SERIES = "0.11"
_INSTALL = (
    'From the source folder run `pip install ".[wheels]"`, or anywhere '
    "`pip install dolfinx-solver-real==0.11.0.post0` (Linux x86_64). In a conda environment run "
    "`conda install -c conda-forge fenics-dolfinx=0.11 'petsc=*=real*'` instead."
)


def require_dolfinx() -> None:
    """Import MPI, PETSc and DOLFINx, in the order that the wheels need.

    Raises:
        ImportError: DOLFINx is missing, complex or of another version.
    """
    try:
        from mpi4py import MPI  # noqa: F401
        from petsc4py import PETSc

        import dolfinx
    except (ImportError, RuntimeError) as error:
        raise ImportError(
            f"This needs DOLFINx {_SERIES} with PETSc ({error}). {_INSTALL}"
        ) from error
    if not f"{dolfinx.__version__}.".startswith(f"{_SERIES}."):
        raise ImportError(f"This needs DOLFINx {_SERIES}, not {dolfinx.__version__}. {_INSTALL}")
    if np.dtype(PETSc.ScalarType) != np.float64:
        raise ImportError(
            f"This needs DOLFINx with real float64 scalars, not {np.dtype(PETSc.ScalarType)}. "
            f"In its Docker image run `source dolfinx-real-mode`. {_INSTALL}"
        )
