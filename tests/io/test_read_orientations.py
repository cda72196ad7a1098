"""Each convention of orientation, against rotation matrices written out in full."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from dolfinx_eshelby import AnisotropicMaterial, Material
from dolfinx_eshelby.io.particles import read_inclusions

PORE = Material(0.0, 0.0)


def turn(axis, degrees):
    cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    return np.array(
        {
            "x": [[1, 0, 0], [0, cos, -sin], [0, sin, cos]],
            "y": [[cos, 0, sin], [0, 1, 0], [-sin, 0, cos]],
            "z": [[cos, -sin, 0], [sin, cos, 0], [0, 0, 1]],
        }[axis]
    )


BUNGE = turn("z", 20) @ turn("x", 50) @ turn("z", 110)
HALF = np.radians(20)
VECTORS = "ax,ay,az,bx,by,bz,cx,cy,cz"


@pytest.fixture
def read(tmp_path):
    def run(headers, values, *, size=("a,b,c", "3,2,1"), materials=PORE, **options):
        path = tmp_path / "ellipsoid.csv"
        cells = ",".join(str(value) for value in np.ravel(values))
        path.write_text(f"x,y,z,{size[0]},{headers}\n0,0,0,{size[1]},{cells}\n", encoding="utf-8")
        return read_inclusions(path, materials, **options)

    return run


@pytest.mark.parametrize(
    ("headers", "values", "options", "expected"),
    [
        ("phi1,Phi,phi2", [20, 50, 110], {}, BUNGE),
        ("φ1 (rad),Φ (rad),φ2 (°)", [*np.radians([20, 50]), 110], {}, BUNGE),
        ("phi1,Phi,phi2", np.radians([20, 50, 110]), {"angle_unit": "radians"}, BUNGE),
        ("phi1,Phi,phi2", [3, 0, 0], {"angle_unit": "degrees"}, turn("z", 3)),
        ("roll_deg,pitch_deg,yaw_deg", [1, 2, 3], {}, turn("z", 3) @ turn("y", 2) @ turn("x", 1)),
        ("alpha,beta,gamma", [110, 50, 20], {"euler_sequence": "zxz"}, BUNGE),
        ("euler1,euler2,euler3", [0, 0, 0], {}, np.eye(3)),
        ("qw,qx,qy,qz", [np.cos(HALF), 0, np.sin(HALF), 0], {}, turn("y", 40)),
        *(
            ("q0,q1,q2,q3", [np.cos(HALF), 0, 0, np.sin(HALF)], {"quaternion_order": order}, matrix)
            for order, matrix in [("wxyz", turn("z", 40)), ("xyzw", turn("x", 140))]
        ),
        (VECTORS, BUNGE.T, {}, BUNGE),
        (VECTORS, (BUNGE * [3, 2, -1]).T, {}, BUNGE),
        ("v1x,v1y,v1z,v2x,v2y,v2z", BUNGE.T[:2], {}, BUNGE),
        ("R11,R12,R13,R21,R22,R23,R31,R32,R33", BUNGE, {}, BUNGE),
        ("theta", [30], {"ignore_columns": ["theta"]}, np.eye(3)),
        (
            "u,v,w,qw,qx,qy,qz",
            [20, 50, 110, 1, 0, 0, 0],
            {"columns": {"euler1": "u", "euler2": "v", "euler3": "w"}, "euler_sequence": "ZXZ"},
            BUNGE,
        ),
    ],
)
def test_conventions(read, headers, values, options, expected):
    assert_allclose(read(headers, values, **options).rotations[0], expected, atol=1e-14)


def test_rounded_vectors_give_a_rotation_nearby(read):
    assert_allclose(read(VECTORS, BUNGE.T.round(2)).rotations[0], BUNGE, atol=0.01)


def test_a_spheroid_needs_one_direction(read):
    fibre = read("ax,ay,az", [0, 3, 4], size=("d1,d2,d3", "6,2,2"))
    assert_allclose(fibre.semi_axes, [[3, 1, 1]])
    assert_allclose(fibre.rotations[0, :, 0], [0, 0.6, 0.8], atol=1e-15)


def test_an_anisotropic_sphere_keeps_its_orientation(read):
    crystal = AnisotropicMaterial(np.diag([3.0, 2, 1, 1, 1, 1]))
    sphere = read("phi1,Phi,phi2", [20, 50, 110], size=("r", "1"), materials=crystal)
    assert_allclose(sphere.rotations[0], BUNGE, atol=1e-14)


@pytest.mark.parametrize(
    ("headers", "values", "options", "message"),
    [
        ("phi1,Phi,phi2", [1, 2, 3], {}, "degrees or in radians; pass angle_unit="),
        ("phi1 (deg),Phi,phi2", [1, 2, 3], {"angle_unit": "radians"}, "against angle_unit"),
        ("phi1 (gon),Phi,phi2", [10, 2, 3], {}, "no unit of angle"),
        ("euler1,euler2,euler3", [10, 20, 30], {}, "euler_sequence="),
        ("q1,q2,q3,q4", [1, 0, 0, 0], {}, "first or last; pass quaternion_order="),
        ("qw,qx,qy,qz", [0, 0, 0, 0], {}, "line 2: the quaternion's length"),
        ("qx,qy,qz", [0, 0, 0], {}, "look like an orientation"),
        ("tilt (°)", [30], {}, r"ignore_columns=\['tilt \(°\)'\]"),
        ("yaw,pitch,roll,qw,qx,qy,qz", [0, 0, 0, 1, 0, 0, 0], {}, "both give an orientation"),
        (VECTORS, np.ones(9), {}, "line 2: .*not perpendicular"),
        (VECTORS, np.zeros(9), {}, "line 2: the axis vectors are zero"),
        ("ax,ay,az", [1, 0, 0], {}, "line 2: b and c differ"),
    ],
)
def test_doubtful_orientations_are_refused(read, headers, values, options, message):
    with pytest.raises(ValueError, match=message):
        read(headers, values, **options)
