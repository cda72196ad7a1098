"""Cooling stresses in aluminium with particles of silicon carbide.

Run `mpiexec -n 2 python demos/cooling.py`. It writes cooling.png. The matrix shrinks onto the
particles, which compresses them and stretches it around them. Units are µm, MPa and K.
"""

import argparse

from mpi4py import MPI

import dolfinx
import numpy as np
from matplotlib.figure import Figure

import dolfinx_eshelby as esh

COMM = MPI.COMM_WORLD
ALUMINIUM = esh.Material(E=70_000.0, nu=0.33, alpha=23e-6)
CARBIDE = esh.Material(E=410_000.0, nu=0.17, alpha=4e-6)
BOX, COOLING = np.array([[0.0, 0, 0], [100, 100, 100]]), -100.0


def say(text):
    if COMM.rank == 0:
        print(text, flush=True)


def shell_pressure(fraction):
    """The pressure in a sphere within a free, concentric shell of matrix."""
    matrix, particle = (each.E / (3 - 6 * each.nu) for each in (ALUMINIUM, CARBIDE))
    shear = ALUMINIUM.E / (2 + 2 * ALUMINIUM.nu)
    compliance = 1 / particle + (fraction / matrix + 3 / (4 * shear)) / (1 - fraction)
    return 3 * (CARBIDE.alpha - ALUMINIUM.alpha) * COOLING / compliance


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a coarse mesh and few particles")
    count, divisions, pixels = (12, 3, 120) if parser.parse_args().quick else (100, 5, 400)

    particles = esh.random_inclusions(
        BOX, CARBIDE, count=count, volume_fraction=0.15, aspect_ratios=(1.5, 1, 1), gap=2.0
    )
    V = esh.facet_space(dolfinx.mesh.create_box(COMM, BOX, [divisions] * 3), degree=2)
    say(f"Cooling {count} particles by {-COOLING:.0f} K, with no supports")
    problem = esh.CompositeProblem(V, None, ALUMINIUM, particles, temperature_change=COOLING)
    solution = problem.solve()

    table = solution.inclusion_table()
    say(table.summary(count=5, by="von_mises"))
    pressures = -np.trace(table.mean_stress, axis1=1, axis2=2) / 3
    expected = shell_pressure(table.volumes.sum() / np.ptp(BOX, axis=0).prod())
    say(f"Mean pressure {pressures.mean():.1f} MPa; a sphere in a shell has {expected:.1f} MPa")
    assert np.isclose(pressures.mean(), expected, rtol=0.05)

    figure = Figure((11, 4.4), layout="constrained")
    left, right = figure.subplots(1, 2, width_ratios=(1.2, 1))
    label = "largest principal stress (MPa)"
    esh.plot_slice(solution, field="max_principal", label=label, pixels=pixels, ax=left)
    if COMM.rank == 0:
        left.set(title="The plane z = 50 µm", xlabel="x (µm)", ylabel="y (µm)")
        right.hist(pressures, bins=12, label="mean pressure inside")
        right.hist(table.peak_principal, bins=12, alpha=0.7, label="peak tension beside")
        right.axvline(expected, color="black", linestyle="--", label="pressure, sphere in a shell")
        right.set(title="Particle by particle", xlabel="stress (MPa)", ylabel="particles")
        right.margins(y=0.3)
        right.legend(framealpha=1)
        figure.savefig("cooling.png", dpi=100)


if __name__ == "__main__":
    main()
