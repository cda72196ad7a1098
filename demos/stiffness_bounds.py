"""The apparent stiffness of epoxy with glass spheres, against their volume fraction.

Run `mpiexec -n 2 python demos/stiffness_bounds.py`. It writes stiffness_bounds.png. A finite sample
is stiffer under a uniform displacement of its faces than under a uniform traction, and both lie
between the bounds of Reuss and Voigt. Those of Hashin and Shtrikman hold for a large sample; for
stiff spheres the lower one is the estimate of Mori and Tanaka. Moduli are in GPa.
"""

import argparse

from mpi4py import MPI

import dolfinx
import numpy as np
from matplotlib.figure import Figure

import dolfinx_eshelby as esh

COMM = MPI.COMM_WORLD
EPOXY, GLASS = esh.Material(E=3.5, nu=0.35), esh.Material(E=70.0, nu=0.22)
BOX = np.array([[0.0, 0, 0], [1, 1, 1]])


def moduli(material):
    """The bulk and the shear modulus."""
    return material.E / np.array([3 - 6 * material.nu, 2 + 2 * material.nu])


def isotropic_part(voigt):
    """The bulk and the shear modulus of the isotropic stiffness nearest to a Voigt matrix."""
    bulk = voigt[:3, :3].sum() / 9
    return bulk, (np.trace(voigt[:3, :3]) + 2 * np.trace(voigt[3:, 3:]) - 3 * bulk) / 10


def bounds(fractions):
    """Reuss's, Hashin and Shtrikman's two, and Voigt's: (4, len(fractions), 2), in rising order."""
    phases = np.array([moduli(EPOXY), moduli(GLASS)])
    shares = np.column_stack([1 - fractions, fractions])
    constraints = [np.zeros(2)]
    constraints += [
        np.array([4 * g / 3, g * (9 * k + 8 * g) / (6 * k + 12 * g)]) for k, g in phases
    ]
    return np.array(
        [*(1 / (shares @ (1 / (phases + c))) - c for c in constraints), shares @ phases]
    )


def draw(fractions, kinematic, static):
    figure, smooth = Figure((10, 4.2), layout="constrained"), np.linspace(0, fractions[-1] + 0.02)
    for k, ax in enumerate(figure.subplots(1, 2)):
        reuss, lower, upper, voigt = bounds(smooth)[..., k]
        ax.fill_between(smooth, reuss, voigt, color="0.93", label="between Reuss and Voigt")
        ax.fill_between(smooth, lower, upper, color="0.82", label="within Hashin–Shtrikman")
        ax.plot(smooth, lower, color="0.3", linewidth=1, label="Mori–Tanaka")
        ax.plot(fractions, kinematic[:, k], "v", label="uniform displacement")
        ax.plot(fractions, static[:, k], "^", label="uniform traction")
        ax.set(xlabel="volume fraction", ylabel=f"{('bulk', 'shear')[k]} modulus (GPa)")
        ax.set(xlim=(0, smooth[-1]), ylim=(0.95 * reuss[0], 1.2 * kinematic[-1, k]))
    figure.legend(*ax.get_legend_handles_labels(), loc="outside lower center", ncols=5)
    figure.savefig("stiffness_bounds.png", dpi=110)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="two fractions of a few spheres")
    quick = parser.parse_args().quick
    fractions = np.array([0.05, 0.1] if quick else [0.05, 0.1, 0.15, 0.2, 0.25])
    count, divisions = (4, 2) if quick else (30, 4)

    V = esh.facet_space(dolfinx.mesh.create_box(COMM, BOX, [divisions] * 3), degree=2)
    results = []
    for fraction in fractions:
        spheres = esh.random_inclusions(BOX, GLASS, count=count, volume_fraction=fraction, gap=0.03)
        results.append([isotropic_part(each) for each in esh.apparent_stiffness(V, EPOXY, spheres)])
        if COMM.rank == 0:
            bulk, shear = (f"{low:.3f} to {high:.3f}" for high, low in np.transpose(results[-1]))
            print(f"{fraction:4.0%} glass: bulk modulus {bulk}, shear modulus {shear}", flush=True)
    kinematic, static = np.swapaxes(results, 0, 1)

    reuss, mori_tanaka, _, voigt = bounds(fractions)
    assert (np.diff([reuss, static, kinematic, voigt], axis=0) > 0).all(), "the four are in order"
    assert np.allclose(static[0], mori_tanaka[0], rtol=0.02), "few spheres follow Mori and Tanaka"
    if COMM.rank == 0:
        draw(fractions, kinematic, static)


if __name__ == "__main__":
    main()
