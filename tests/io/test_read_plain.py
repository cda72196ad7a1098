"""Plain tables, as people save them."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from dolfinx_eshelby import Material
from dolfinx_eshelby.io.particles import read_inclusions

PORE = Material(0.0, 0.0)
GLASS = Material(70.0, 0.2)
CENTERS = [[1.5, -2.0, 3.0], [4.0, 5.25, 6.0]]
RADII = [0.5, 0.25]
ROWS = "1.5,-2,3,0.5\n4,5.25,6,0.25\n"
SPACED = ROWS.replace(",", " ")


@pytest.fixture
def read(tmp_path):
    def run(content, materials=PORE, **options):
        path = tmp_path / "particles.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_inclusions(path, materials, **options)

    return run


def assert_spheres(inclusions, centers=CENTERS, radii=RADII):
    assert_allclose(inclusions.centers, centers, rtol=1e-14)
    assert_allclose(inclusions.semi_axes, np.outer(radii, np.ones(3)), rtol=1e-14)


@pytest.mark.parametrize(
    "content",
    [
        "x,y,z,r\n" + ROWS,
        " X , Y , Z , RADIUS ,,\n,,,\n\n" + ROWS,
        "sep=,\nScan of x y z positions\n2024\n\nx,y,z,r\n" + ROWS,
        "Box: 0 0 0 9 9 9\nx,y,z,r\n" + ROWS,
        "x,y,z,r\n1.5,-2,3,0.5\nx,y,z,r\n# second batch\n4,5.25,6,0.25\x1a",
        '"x","y","z","d","note"\n"1.5","-2","3","1","two,\nlines"\n4,5.25,6,0.5\n',
        'id,x,y,z,r\n"one\nmore",1.5,-2,3,0.5\n\x1b,4,5.25,6,0.25\n',
        "x,y,z,r, \n1.5,-2,3,0.5,1\n4,5.25,6,0.25,2\n",
        "x （mm）,y,z,r\n-,-,-,mm\n１．５,-2,3,0.5\n4,5.25,6,0.25\n",
        b"x (\xb5m),y (\xc2\xb5m),z,r\n" + ROWS.encode(),
        "#,x,y,z,r\n1,1.5,-2,3,0.5\n2,4,5.25,6,0.25\n",
        "Radius;Center Z;Center Y;Center X\n0,5;3;−2;1,5\n2,5E-1;6;5,25;+4\n",
        'x,y,z,r\n"1,5",-2,3,"0,5"\n4,"5,25",6,"0,25"\n',
        "Position (X)|Position (Y)|Position (Z)|r\n" + ROWS.replace(",", "|"),
        "x (mm) y (mm) z (mm) r (mm)\n" + SPACED,
        "Center X   Center Y   Center Z   Radius\n" + SPACED,
        "x\ty\tz\tr\n" + SPACED,
        "x y z r\n1.5D0 -2. 3 .5  # the first\n4 5.25 6 25d-2\n",
        "# x y z d\n1.5 -2 3 1\n4 5.25 6 0.5\n",
        "# columns: x y z r\n" + ROWS,
        "x,y,z,r,d\n1.5,-2,3,0.5,1\n4,5.25,6,0.25,0.5\n",
        "x,y,z,r,q0,q1,q2,q3,E\n1.5,-2,3,0.5,1,0,0,0,?\n4,5.25,6,0.25,1,0,0,0,?\n",
    ],
)
def test_forms_of_one_table(read, content):
    assert_spheres(read(content))


@settings(max_examples=150, derandomize=True)
@given(
    rows=st.lists(
        st.tuples(*[st.floats(-1e9, 1e9)] * 3, st.floats(1e-9, 1e9)), min_size=1, max_size=4
    ),
    order=st.permutations(range(4)),
    marks=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", " ,", "|."]),
    encoding=st.sampled_from(
        ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "latin-1"]
    ),
    end=st.sampled_from(["\n", "\r\n", "\r", "\r\r\n"]),
    title=st.sampled_from([[], ["Pores of sample 7", ""], ["# é"]]),
)
def test_any_way_of_saving_gives_the_same_bits(
    tmp_path_factory, rows, order, marks, encoding, end, title
):
    delimiter, decimal = marks
    headers = ["X (µm)", "y [µm]", "Z_um", "Radius (µm)"]
    table = [headers, *([f"{value:.17e}".replace(".", decimal) for value in row] for row in rows)]
    lines = [delimiter.join(row[column] for column in order) for row in table]
    path = tmp_path_factory.getbasetemp() / "saved.txt"
    path.write_bytes(end.join(title + lines).encode(encoding))
    inclusions = read_inclusions(path, PORE)
    assert_array_equal(np.hstack([inclusions.centers, inclusions.semi_axes[:, :1]]), rows)


@settings(max_examples=300, derandomize=True)
@given(
    edits=st.lists(
        st.tuples(st.integers(0, 90), st.integers(0, 9), st.text('xe1.,;-"#( \t\n\0', max_size=3)),
        max_size=3,
    ),
    text=st.sampled_from(
        [
            "x,y,z,a,b,c,qw,qx,qy,qz\n1,2,3,3,2,1,1,0,0,0\n",
            "x (mm);y;z;d\n1,5;2;3;1\n4;5;6;2\n",
            "2\n" + SPACED,
            "Geometry: sphere\nRadius: 1\nCenter: (1, 2, 3)\nPhase: 0\n",
        ]
    ),
)
def test_damage_gives_inclusions_or_an_error_that_names_the_file(tmp_path_factory, edits, text):
    for start, length, inserted in edits:
        text = text[:start] + inserted + text[start + length :]
    path = tmp_path_factory.getbasetemp() / "damaged.txt"
    path.write_text(text)
    try:
        assert len(read_inclusions(path, PORE)) <= text.count("\n") + 1
    except ValueError as error:
        assert str(error).startswith(f"{path}: ")


@pytest.mark.parametrize(
    "header",
    [
        "x (mm),y (mm),z (cm),d (µm)",
        "x_mm,y / mm,z in cm,Diameter [microns]",
        "x,y,z,d\nmm,[mm],cm,um",
    ],
)
def test_units_are_converted_to_that_of_x(read, header):
    content = header + "\n1.5,-2,0.3,1000\n4,5.25,0.6,500\n"
    assert_spheres(read(content))
    assert_spheres(read(content, unit="m", scale=2e3), 2 * np.array(CENTERS), [1.0, 0.5])


def test_volume_gives_the_sphere_of_equal_volume(read):
    content = f"x (mm),y (mm),z (mm),V (cm³)\n0,0,0,{36 * np.pi}\n"
    assert_spheres(read(content, columns={"volume": "V"}), [[0, 0, 0]], [30.0])


def test_columns_by_header_and_by_position(read):
    content = "Titel\nNr;Ost (mm);Nord;Höhe;Größe (mm)\n1;1,5;-2;3;1\n2;4;5,25;6;0,5\n"
    assert_spheres(read(content, columns={"x": "ost", "y": "Nord", "z": "Höhe", "d": "Größe"}))
    assert_spheres(read(content, columns={"x": 1, "y": 2, "z": 3, "diameter": -1}))


def test_a_named_column_overrides_its_header(read):
    assert_spheres(read("x,y,z,r\n" + ROWS, columns={"diameter": "r"}), radii=[0.25, 0.125])


def test_encoding_can_be_named(read):
    content = ("x,y,z,радиус\n" + ROWS).encode("cp1251")
    assert_spheres(read(content, encoding="cp1251", columns={"radius": "радиус"}))


@pytest.mark.parametrize(
    ("row", "options", "x"),
    [
        ("1,234;0;0;1", {"decimal": ","}, 1.234),
        ("1,234;0;0;1", {"decimal": "."}, 1234),
        ("1.234;0;0;0,5", {"decimal": ","}, 1234),
        ("1,234;0;0;0,500", {}, 1.234),
        ("1,234;1,234.5;0;1", {}, 1234),
        ("1.234,5;0;0;1", {}, 1234.5),
        ("1 234,5;0;0;1", {}, 1234.5),
        ("1'234.5;0;0;1", {}, 1234.5),
    ],
)
def test_decimal_marks_and_thousands(read, row, options, x):
    assert read(f"x;y;z;r\n{row}\n", **options).centers[0, 0] == x


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("x;y;z;r\n0;0;0;1\n1,234;0;0;1\n", "line 3.*'1,234'.*decimal="),
        ("x;y;z;r\n1.234;0;0;0,5\n", "line 2.*'1.234'.*decimal="),
        ("x,y,z,Size\n" + ROWS, "radius or a diameter.*columns={'diameter': 'Size'}"),
        ("x,y,z,r,d\n0,0,0,1,7\n", "different sizes.*columns="),
        ("x,y,z,r,X\n0,0,0,1,7\n", "could each be 'x'.*columns="),
        ("east,north,up,size\n" + ROWS, "no column holds 'x'.*columns=.*'east'"),
        ("x (px),y (px),z (px),r (mm)\n" + ROWS, "'px', which cannot be converted"),
        ("x (mm),y (mm),z,r (µm)\n" + ROWS, "'z' states no unit"),
        ("# x[mm] y[mm] z[mm] r[um]\n1 2 3 4 5\n", "line 2: it has 5"),
        ("1,2,3,4\nx,y,z,d\n" + ROWS, "line 1 looks like a particle"),
        ('x,y,z,r,note\n1,2,3,4,"a\n5,6,7,8,b\n', "line 2: a quote is not closed"),
        ("x (mm),y,z,r\ncm,cm,cm,cm\n" + ROWS, "line 2 gives 'x .mm.' another unit"),
        ("", "empty"),
        (b"PK\x03\x04\0\0", "save the table as CSV"),
        (bytes(range(256)), "neither text nor"),
    ],
)
def test_doubtful_files_are_refused_with_the_cause(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scale": 0}, "scale is 0"),
        ({"unit": "furlong"}, "unit is 'furlong'"),
        ({"unit": "mm"}, "state no unit"),
        ({"angle_unit": "grad"}, "angle_unit is 'grad'"),
        ({"euler_sequence": "ZZx"}, "euler_sequence is 'ZZx'"),
        ({"columns": {"Size": "radius"}}, "maps quantities to the file's headers"),
        ({"columns": {"radius": 9}}, "no column is called 9"),
        ({"encoding": "morse"}, "encoding"),
        ({"materials": [1.0, 2.0]}, "materials holds 1.0"),
        ({"materials": [PORE]}, "1 entries, but the file has 2 rows"),
        ({"materials": {1: PORE}}, "no column holds 'phase'"),
        ({"materials": None}, "gives no materials"),
    ],
)
def test_bad_arguments(read, options, message):
    with pytest.raises(ValueError, match=message):
        read("x,y,z,r\n" + ROWS, **options)


@pytest.mark.parametrize(
    "row",
    [
        "7,0,0,0,",
        "7,0,0,1",
        "7,0,0,0,1,5",
        "7,0,0,0,0",
        "7,0,0,0,-1",
        "7,nan,0,0,1",
        "7,1e999,0,0,1",
        "7,1_0,0,0,1",
        "7,1+1,0,0,1",
        "#REF!,#REF!,0,0,1",
        "Mean,0,0,0,1",
    ],
)
def test_a_bad_row_is_named_and_skipped_only_on_request(read, row):
    content = f"id,x,y,z,r\n\n1,1.5,-2,3,0.5\n{row}\n2,4,5.25,6,0.25\n"
    with pytest.raises(ValueError, match=r"line 4: .*skip_bad_rows=True"):
        read(content)
    with pytest.warns(UserWarning, match="skipped 1 of 3 rows: line 4"):
        inclusions = read(content, [PORE, PORE, GLASS], skip_bad_rows=True)
    assert_spheres(inclusions)
    assert inclusions.materials == (PORE, GLASS)


def test_skipping_every_row_is_an_error(read):
    with pytest.raises(ValueError, match="no row can be read: line 2"):
        read("x,y,z,r\n0,0,0,0\n", skip_bad_rows=True)


def test_a_header_alone_is_an_empty_set(read):
    assert len(read("x,y,z,a,b,c,qw,qx,qy,qz\n")) == 0


def test_materials_by_phase(read):
    content = "x,y,z,r,Phase\n0,0,0,1,PORE\n0,0,0,1,2.0\n0,0,0,1,pore\n"
    assert read(content, {"Pore": PORE, 2: GLASS}).materials == (PORE, GLASS, PORE)
    with pytest.raises(ValueError, match=r"line 3: phase '2\.0' is not among"):
        read(content, {"Pore": PORE}, skip_bad_rows=True)


def test_materials_from_columns(read):
    content = "x,y,z,r,E (GPa),ν [-],CTE (ppm/K)\n0,0,0,1,70,0.2,8\n0,0,0,1,0,0,0\n"
    assert read(content, None).materials == (Material(70, 0.2, alpha=8e-6), PORE)
    assert read(content, GLASS).materials == (GLASS, GLASS)
    with pytest.raises(ValueError, match=r"line 4: nu = 0\.7"):
        read(content + "0,0,0,1,1,0.7,0\n", None)


def test_size_limit(read, tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(100_000_001)
    with pytest.raises(ValueError, match=r"100,000,000 bytes.*max_bytes"):
        read_inclusions(tmp_path / "huge.csv", PORE)
    with pytest.raises(ValueError, match="max_bytes"):
        read(ROWS, max_bytes=len(ROWS) - 1)
    assert_spheres(read(ROWS, max_bytes=len(ROWS)))


def test_many_rows(tmp_path):
    values = np.random.default_rng(0).uniform(1, 2, (100_000, 4))
    np.savetxt(tmp_path / "many.csv", values, delimiter=",", header="x,y,z,r")
    assert_spheres(read_inclusions(tmp_path / "many.csv", PORE), values[:, :3], values[:, 3])
