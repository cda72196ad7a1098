"""The files of other programs. Each describes the same ellipsoid in its own way."""

import struct

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from dolfinx_eshelby import Material
from dolfinx_eshelby.io.particles import read_inclusions

PORE = Material(0.0, 0.0)
GLASS = Material(70.0, 0.2)

# Semi-axes 3, 2 and 1, with these directions as columns.
AXES = np.array([[2, -1, 2], [2, 2, -1], [-1, 2, 2]]) / 3
SHAPE = AXES @ np.diag([9.0, 4.0, 1.0]) @ AXES.T
# The angles of Rz Ry Rx, and Bunge's angles of the passive matrix g whose rows are the axes.
ZYX = np.degrees([np.arctan2(2, 2), np.arcsin(1 / 3), np.arctan2(2, 2)])
G = AXES.T
BUNGE = [np.arctan2(G[2, 0], -G[2, 1]), np.arccos(G[2, 2]), np.arctan2(G[0, 2], G[1, 2])]


def cells(values, delimiter=","):
    return delimiter.join(f"{value:.6g}" for value in np.ravel(values))


def numbered(*names):
    return ",".join(f"{name}_{index}" for name in names for index in range(3))


DREAM3D = f"""1
Feature_ID,{numbered("EulerAngles", "AxisEulerAngles", "AxisLengths", "Centroids")},Phases
1,0.1,0.2,0.3,{cells(BUNGE)},3,2,1,10,20,30,2
Feature_ID,NumNeighbors,NeighborList
1,5,2,3,4,5,6
"""
AVIZO = f""""Pores.Label-Analysis"
BaryCenterX (mm) ,BaryCenterY (mm) ,BaryCenterZ (mm) ,EqDiameter (mm) ,EigenVal1,EigenVal2,\
EigenVal3,{",".join(f"EigenVec{axis}{name}" for axis in "123" for name in "XYZ")},index
10,20,30,3.6,1.8,0.8,0.2,{cells((AXES * [1, -1, 1]).T)},1
"""
TOMOFAB = "\t".join(
    [
        "Number\tComponent",
        *(f"PEllipsoid {name} (mm)" for name in ["X", "Y", "Z", "Rad1", "Rad2", "Rad3"]),
        *(f"PEllipsoid {name}{axis} (dmls)" for axis in "123" for name in "XYZ"),
    ]
) + (" \r\n1\tGlass\t" + cells([10, 20, 30, 3, 2, 1, *AXES.T.flat], "\t   ") + " \r\n")
MORPHOLIBJ = f""" ,Centroid.X,Centroid.Y,Centroid.Z,Elli.Center.X,Elli.Center.Y,Elli.Center.Z,\
Elli.R1,Elli.R2,Elli.R3,Elli.Azim,Elli.Elev,Elli.Roll
1,0,0,0,10,20,30,3,2,1,{cells(ZYX)}
"""
MICROSTRUCTPY = f"""Geometry: ellipsoid
center: (np.float64(10.0), np.float64(20.0), np.float64(30.0))
a: 3.0
b: 2.0
c: 1.0
rot_seq: ((z, {ZYX[0]}), (2, np.float64({ZYX[1]})), (x, {ZYX[2]}))
Phase: 1
Breakdown: ((np.float64(10.0), np.float64(20.0), np.float64(30.0), np.float64(1.0)),)
Position: (10.0, 20.0, 30.0)
"""
SEED_SPHERE = "Geometry: sphere\nRadius: 0.5\nCenter: (1, 2, 3)\nPhase: 0\n"

PACKING = struct.pack("<8d", 1, 2, 3, 0.5, -4, 5, 6, 1.5)
NFO = "N: 2\n Theoretical Porosity: 0.9\nFinal Porosity: 0.2 (Tolerance: 1.0001)\n"


@pytest.fixture
def read(tmp_path):
    def run(content, materials=PORE, name="particles", **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return read_inclusions(tmp_path / name, materials, **options)

    return run


@pytest.mark.parametrize(
    "content",
    [
        pytest.param(DREAM3D, id="DREAM.3D"),
        pytest.param(AVIZO, id="Avizo"),
        pytest.param(AVIZO.replace(",", ";").replace(".", ","), id="Avizo with decimal commas"),
        pytest.param(TOMOFAB, id="TomoFab"),
        pytest.param(MORPHOLIBJ, id="MorphoLibJ"),
        pytest.param(
            MORPHOLIBJ.replace("i.R1,Elli.R2,Elli.R3", "i.Radius1,Elli.Radius2,Elli.Radius3"),
            id="MorphoLibJ with radii",
        ),
        pytest.param(MICROSTRUCTPY, id="MicroStructPy"),
    ],
)
def test_programs_agree_on_the_ellipsoid(read, content):
    inclusions = read(content, scale=2)
    assert_allclose(inclusions.centers, [[20, 40, 60]])
    assert_allclose(inclusions.semi_axes, [[6, 4, 2]])
    axes = inclusions.rotations[0]
    assert_allclose(axes @ np.diag([9.0, 4.0, 1.0]) @ axes.T, SHAPE, atol=1e-4)


def test_phases_of_programs(read):
    assert read(DREAM3D, {2: GLASS}).materials == (GLASS,)
    assert read(TOMOFAB, {"Glass": GLASS}).materials == (GLASS,)
    assert read(SEED_SPHERE + MICROSTRUCTPY, {0: PORE, 1: GLASS}).materials == (PORE, GLASS)


def test_avizo_eigenvalues_are_squared_lengths(read):
    content = AVIZO.replace("1.8,0.8,0.2", "1.8e6,0.8e6,0.2e6")
    for axis in "123":
        content = content.replace(f"EigenVal{axis}", f"EigenVal{axis} (µm^2)")
    assert_allclose(read(content).semi_axes, [[3, 2, 1]])


def test_avizo_flat_object_is_a_bad_row(read):
    content = AVIZO + "1,1,1,0.1,0.3,0.2,0,1,0,0,0,1,0,0,0,1,2\n"
    with pytest.raises(ValueError, match="line 4: column 'EigenVal3' is 0"):
        read(content)
    with pytest.warns(UserWarning, match="line 4"):
        assert len(read(content, skip_bad_rows=True)) == 1


@pytest.mark.parametrize(
    "content",
    [
        "1 2 3 0.5\n4 5 6 0.25",
        "Two spheres\n2\n1,2,3,0.5\n4,5,6,0.25\n",
        "1,0 2,0 3,0 0,5\n4,0 5,0 6,0 0,25\n",
        "# x y z r\n1 2 3 0.5 -1\n4 5 6 0.25 -1\n",
        "# spheres: x y z r\n1 2 3 0.5 -1\n4 5 6 0.25 -1\n",
        "#format x_y_z_r\n# compacted\n1\t2\t3\t0.5\n4\t5\t6\t0.25\n",
        "#format x_y_z_r_attrs\n1 2 3 0.5 0.1 0.2 0.3\n4 5 6 0.25 0.1 0.2 0.3\n",
        "#format id_x_y_z_r_matId\n0 1 2 3 0.5 0\n1 4 5 6 0.25 0\n",
    ],
)
def test_yade(read, content):
    inclusions = read(content)
    assert_array_equal(inclusions.centers, [[1, 2, 3], [4, 5, 6]])
    assert_array_equal(inclusions.semi_axes, [[0.5] * 3, [0.25] * 3])


def test_headerless_columns_by_position(read):
    inclusions = read("0 0 0 3 2.5 1 7\n", {7: GLASS}, columns={"a": 3, "b": 4, "c": 5, "phase": 6})
    assert_array_equal(inclusions.semi_axes, [[3, 2.5, 1]])
    assert inclusions.materials == (GLASS,)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (DREAM3D.replace("1\n", "2\n", 1), "announces 2 rows, but 1 follow"),
        (DREAM3D.replace("AxisEuler", "Other"), "DREAM.3D table has .* not all of their orient"),
        ("1 2 3\n1 2 3 4\n", "line 1: it has 3"),
        ("1 2 ? 4\n1 2 3 4\n", "line 1: column 'z'"),
        ("1 5 5 5 0.5\n2 7 7 7 0.5\n", "may number the rows"),
        ("0 0 0 3 2.5 1\n", "a radius or three semi-axes"),
        ("# centres and diameters\n0 0 0 1\n", "line 1 speaks of diameters"),
        (SEED_SPHERE + SEED_SPHERE.replace("sphere", "circle"), "line 5: 'circle' is neither"),
        (SEED_SPHERE + MICROSTRUCTPY.partition("rot_seq")[0], "line 5: it ends before"),
        (SEED_SPHERE + SEED_SPHERE.partition("\n")[2], "line 5, 'Radius: 0.5', does not belong"),
        (SEED_SPHERE.partition("\n")[2] + SEED_SPHERE, "line 2 belongs to a seed without"),
        (SEED_SPHERE.replace("0.5", "abs(-1)"), "'radius' is 'abs"),
        (SEED_SPHERE.replace("0.5", "-1"), "line 1: a size is not positive"),
        (MICROSTRUCTPY.replace("(z,", "(w,"), "not pairs of axis and angle"),
    ],
)
def test_damaged_or_doubtful_files(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


@pytest.mark.parametrize("name", ["packing.xyzd", "renamed.bin"])
def test_packing_grows_to_its_final_porosity(read, tmp_path, name):
    (tmp_path / "packing.nfo").write_text(NFO)
    inclusions = read(PACKING, name=name)
    assert_array_equal(inclusions.centers, [[1, 2, 3], [-4, 5, 6]])
    # The solid fraction rises eightfold, so the diameters double.
    assert_allclose(inclusions.semi_axes, [[0.5] * 3, [1.5] * 3])


def test_packing_with_its_nfo_elsewhere(read, tmp_path):
    (tmp_path / "run.txt").write_text(NFO)
    with pytest.raises(ValueError, match=r"a\.nfo.*nfo=False"):
        read(PACKING, name="a.xyzd")
    assert_allclose(read(PACKING, nfo=False).semi_axes[:, 0], [0.25, 0.75])
    assert_allclose(read(PACKING, nfo=tmp_path / "run.txt").semi_axes[:, 0], [0.5, 1.5])


@pytest.mark.parametrize(
    ("content", "nfo", "options", "message"),
    [
        (PACKING[:-1], NFO, {}, "cut short"),
        (PACKING[:32], NFO, {}, "holds 1 spheres, but packing.nfo says 2"),
        (PACKING[:-8] + struct.pack("<d", np.nan), NFO, {}, "sphere 2: a length is not finite"),
        (PACKING, "N: 2\n", {}, "lacks a 'Final Porosity'"),
        (PACKING, NFO, {"unit": "mm"}, "unit does not apply; use scale"),
        ("0 0 0 1\n", NFO, {}, "holds text"),
    ],
)
def test_damaged_packings(read, tmp_path, content, nfo, options, message):
    (tmp_path / "packing.nfo").write_text(nfo)
    with pytest.raises(ValueError, match=message):
        read(content, name="packing.xyzd", **options)
