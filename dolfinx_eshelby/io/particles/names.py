"""The quantities that a table can hold, and the headers by which each is recognised.

Names are written as `Header.key` gives them. Quantities that belong together are recognised only
when all are present, so that a column `a` alone is no semi-axis.
"""

from dataclasses import dataclass, field

type Quantities = tuple[str, ...]
type Naming = list[tuple[Quantities, list[str]]]

CENTER = ("x", "y", "z")
SEMI_AXES = ("a", "b", "c")
FULL_AXES = ("diameter_a", "diameter_b", "diameter_c")
MOMENTS = ("moment_a", "moment_b", "moment_c")
ELLIPSOID_SIZES = (SEMI_AXES, FULL_AXES, MOMENTS)
SPHERE_SIZES = (("radius",), ("diameter",), ("volume",))
SIZES = (*ELLIPSOID_SIZES, *SPHERE_SIZES)

EULER = ("euler1", "euler2", "euler3")
QUATERNION = ("qx", "qy", "qz", "qw")
NUMBERED_QUATERNION = ("q1", "q2", "q3", "q4")
VECTORS = ("ax", "ay", "az", "bx", "by", "bz", "cx", "cy", "cz")
ORIENTATIONS = (EULER, QUATERNION, NUMBERED_QUATERNION, VECTORS)

QUANTITIES = (
    *(name for group in (CENTER, *SIZES, *ORIENTATIONS) for name in group),
    *("phase", "E", "nu", "alpha"),
)
ABBREVIATIONS = {"r": "radius", "d": "diameter"}

EULER_SEQUENCES = {
    "phi1 phi phi2": "ZXZ",
    "yaw pitch roll": "ZYX",
}


def _each(patterns: str, *suffix_sets: str) -> list[str]:
    """Expand "r*" and "123" to "r1 r2 r3"."""
    return [
        " ".join(pattern.replace("*", suffix) for suffix in suffixes)
        for pattern in patterns.split()
        for suffixes in suffix_sets
    ]


def _vectors(pattern: str, axes: str) -> str:
    """Expand "v#*" and "12" to "v1x v1y v1z v2x v2y v2z"."""
    return " ".join(_each(pattern.replace("#", axis), "xyz")[0] for axis in axes)


def _directions(count: int) -> list[str]:
    numbered = "v#* e#* u#* n#* axis#* dir#* vec#* eigenvec#*".split()
    return [
        *(_vectors(pattern, "abc"[:count]) for pattern in ("#*", "axis#*", "dir#*")),
        *(_vectors(pattern, "123"[:count]) for pattern in numbered),
    ]


_SHARED: Naming = [
    (("radius",), "r radius radii rad eqradius equivalentradius".split()),
    (
        ("diameter",),
        "d diameter diam dia deq eqdiameter equivalentdiameter equivalentdiameters".split(),
    ),
    (("phase",), "phase phases phaseid material materialid matid component".split()),
    (("E",), "e young youngmodulus youngsmodulus".split()),
    (("nu",), "nu poisson poissonratio poissonsratio".split()),
    (("alpha",), "alpha cte thermalexpansion".split()),
]

# An entry claims its columns, so an earlier one decides what `cx` or `alpha` means.
_PLAIN: Naming = [
    (VECTORS, [*_directions(3), "r11 r21 r31 r12 r22 r32 r13 r23 r33"]),
    (VECTORS[:6], _directions(2)),
    (VECTORS[:3], [*_directions(1), *_each("axis* dir* direction*", "xyz")]),
    (
        CENTER,
        _each(
            "* *c c* *0 center* centre* centroid* pos* position* coord* "
            "*center *centre *centroid *pos *position *coord *coordinate",
            "xyz",
        ),
    ),
    (
        SEMI_AXES,
        [
            "a b c",
            *_each("r* radius* semiaxis* semiaxes*", "123", "abc"),
            *_each("radius* semiaxis*", "xyz"),
        ],
    ),
    (FULL_AXES, _each("d* diameter*", "123", "abc")),
    (
        EULER,
        [
            *EULER_SEQUENCES,
            "phi theta psi",
            "alpha beta gamma",
            *_each("euler* angle* eulerangle*", "123"),
        ],
    ),
    (QUATERNION, _each("q* quat* quaternion*", "xyzw")),
    (NUMBERED_QUATERNION, _each("q* quat* quaternion*", "0123", "1234")),
    *_SHARED,
]


@dataclass(frozen=True)
class Dialect:
    """The headers and conventions of one program's tables.

    Attributes:
        name: The program, for messages.
        naming: Groups of quantities, each with its possible headers. The first group of a
            program's dialect is the centre, by which the program is recognised.
        conventions: The values that it implies for `euler_sequence` and `angle_unit`.
    """

    name: str
    naming: Naming
    conventions: dict[str, str] = field(default_factory=dict)


PLAIN = Dialect("plain", _PLAIN)
PROGRAMS = (
    DREAM3D := Dialect(
        "DREAM.3D",
        [
            (CENTER, _each("centroids*", "012")),
            (SEMI_AXES, _each("axislengths*", "012")),
            # The rows of Bunge's passive matrix are the columns of this active rotation.
            (EULER, _each("axiseulerangles*", "012")),
            *_SHARED,
        ],
        {"euler_sequence": "ZXZ", "angle_unit": "radians"},
    ),
    Dialect(
        "Avizo",
        [
            (CENTER, _each("barycenter*", "xyz")),
            (MOMENTS, _each("eigenval*", "123")),
            (VECTORS, [_vectors("eigenvec#*", "123")]),
            (VECTORS[:6], [_vectors("eigenvec#*", "12")]),
            *_SHARED,
        ],
    ),
    Dialect(
        "TomoFab",
        [
            (CENTER, _each("pellipsoid*", "xyz")),
            (SEMI_AXES, _each("pellipsoidrad*", "123")),
            (VECTORS, [_vectors("pellipsoid*#", "123")]),
            *_SHARED,
        ],
    ),
    Dialect(
        "MorphoLibJ",
        [
            (CENTER, _each("ellicenter*", "xyz")),
            (SEMI_AXES, _each("ellir* elliradius*", "123")),
            (EULER, ["elliazim ellielev elliroll"]),
            *_SHARED,
        ],
        {"euler_sequence": "ZYX", "angle_unit": "degrees"},
    ),
)


def dialect_of(keys: set[str]) -> Dialect:
    """The dialect of a table with these headers."""
    return next((each for each in PROGRAMS if keys >= set(each.naming[0][1][0].split())), PLAIN)
