import codecs
import gzip
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.constants import mu_0

import tensorly_demag as tld
from tensorly_demag.io import read_ovf, write_ovf

from .helpers import FORMATS, full, host, native, random_state

VALUES = np.arange(72.0).reshape(4, 3, 2, 3) - 20.5
GRID = tld.Grid((4, 3, 2), (1e-9, 2e-9, 3e-9), (-1e-9, 0, 6e-9))
HEADER = {"meshunit": "m", "meshtype": "rectangular"}
for axis, n, h, start in zip("xyz", GRID.shape, GRID.cell, GRID.origin):
    HEADER |= {f"{axis}nodes": n, f"{axis}stepsize": h, f"{axis}base": start + h / 2}
    HEADER |= {f"{axis}min": start, f"{axis}max": start + n * h}
LENGTHS = [key for key, value in HEADER.items() if isinstance(value, float)]


def segment(version=2, width=0, values=VALUES, newline="\n", **changes):
    """One segment, written independently of the package; a change to None drops a key."""
    units = {"valuedim": 3, "valueunits": "A/m A/m A/m"} if version == 2 else {"valueunit": "A/m"}
    header = [f"# {k}: {v}" for k, v in (HEADER | units | changes).items() if v is not None]
    kind = f"Data Binary {width}" if width else "Data Text"
    lines = [
        "# Begin: Segment",
        "# Begin: Header",
        *header,
        "# End: Header",
        f"# Begin: {kind}",
        "",
    ]
    rows = values if values.ndim == 2 else values.transpose(2, 1, 0, 3).reshape(-1, values.shape[3])
    if width:
        numbers = np.append({4: 1234567.0, 8: 123456789012345.0}[width], rows)
        data = numbers.astype(f"{'<' if version == 2 else '>'}f{width}").tobytes()
    else:
        data = newline.join(" ".join(map(repr, row)) for row in rows.tolist()).encode()
    end = newline.join(["", f"# End: {kind}", "# End: Segment", ""])
    return newline.join(lines).encode() + data + end.encode()


def ovf(version=2, *arguments, count=1, **options):
    first = "OOMMF OVF 2.0" if version == 2 else "OOMMF: rectangular mesh v1.0"
    return f"# {first}\n# Segment count: {count}\n".encode() + segment(
        version, *arguments, **options
    )


@pytest.fixture
def read(tmp_path):
    def call(content, **options):
        path = tmp_path / f"{len(list(tmp_path.iterdir()))}.ovf"
        path.write_bytes(content)
        return read_ovf(path, **options)

    return call


def assert_is_the_sample(data):
    assert np.allclose(host(data.values), VALUES, rtol=1e-14, atol=0)
    assert data.grid.shape == GRID.shape
    assert np.allclose([data.grid.cell, data.grid.origin], [GRID.cell, GRID.origin], 1e-6, 0)


def irregular(order=slice(None), **changes):
    points = np.stack(np.meshgrid(*GRID.centres, indexing="ij"), -1)
    rows = np.concatenate([points, VALUES], -1).reshape(-1, 6)[order]
    dropped = {f"{axis}{key}": None for axis in "xyz" for key in ("nodes", "base")}
    return ovf(
        1, 4, rows, **(dropped | {"meshtype": "irregular", "pointcount": len(rows)} | changes)
    )


VARIANTS = {
    **{f"version {v} width {w}": ovf(v, w) for v in (1, 2) for w in (0, 4, 8)},
    "0.99": ovf(1).replace(b"v1.0", b"v0.99"),
    "crlf text": ovf(newline="\r\n"),
    "crlf binary": ovf(2, 4, newline="\r\n"),
    "no newline before the end": ovf(2, 8).replace(b"\n# End: Data", b"# End: Data"),
    "upper case": ovf().upper(),
    "spaces in keys": ovf().replace(b"xnodes", b"X Nodes ").replace(b"# End: Data", b"#end:  data"),
    "comments": ovf(xnodes="4 ## cells\n## ynodes: 9").replace(b"-20.5 ", b"-20.5\t## a\n# b\n\n"),
    "multiplier": ovf(1, 8, VALUES / 4, valuemultiplier=4),
    "no base": ovf(xbase=None, ybase=None, zbase=None),
    "no step": ovf(ystepsize=None),
    "no units or type": ovf(meshunit=None, meshtype=None, valueunits=None),
    "nanometres": ovf(meshunit="nm", **{key: HEADER[key] * 1e9 for key in LENGTHS}),
    "kA/m": ovf(2, 8, VALUES / 1e3, valueunits='{kA/m} "kA/m" kA/m'),
    "tesla": ovf(1, 8, VALUES * mu_0, valueunit="T"),
    "bounds at centres": ovf(xmin=-0.5e-9, xmax=2.5e-9),
    "bounds at centres and no base": ovf(xmin=-0.5e-9, xmax=2.5e-9, xbase=None),
    "bounds at centres and a base at the corner": ovf(xmin=-0.5e-9, xmax=2.5e-9, xbase=-1e-9),
    "only an upper bound": ovf(zmin=None, zbase=None),
    "a base at the corner": ovf(xbase=-1e-9, ybase=0, zbase=6e-9),
    "a base that was left at zero": ovf(xbase=0, ybase=0, zbase=0),
    "a negative step from the corner": ovf(2, 0, VALUES[:, ::-1], ystepsize=-2e-9, ybase=6e-9),
    "a step that the rest outvotes": ovf(ystepsize=2.2e-9),
    "negative step": ovf(2, 0, VALUES[:, ::-1], ystepsize=-2e-9, ybase=5e-9),
    "gzip": gzip.compress(ovf(2, 8)),
    "byte-order mark": codecs.BOM_UTF8 + ovf(2, 8),
    "utf-16": ovf().decode().encode("utf-16"),
    "latin-1 title": ovf(title="?").replace(b"?", "für".encode("latin-1")),
    "irregular": irregular(np.random.default_rng(0).permutation(24)),
    "irregular without steps": irregular(xstepsize=None, ystepsize=None, zstepsize=None),
}


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("name", VARIANTS)
def test_variants(name, read):
    data = read(VARIANTS[name])
    assert_is_the_sample(data)
    assert data.unit == ("" if "no units" in name else "A/m")


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("shape", [(16, 1, 1), (1, 2, 1), (3, 1, 4000)])
@pytest.mark.parametrize("step", [4e-9, 3.90625e-9, 1e-3 / 3])
@pytest.mark.parametrize("inside", [0, 0.5])
def test_mumax_of_any_age_starts_at_zero(shape, step, inside, read):
    header = {}
    for axis, count in zip("xyz", shape):
        lengths = {"base": inside * step, "min": 0, "max": count * step, "stepsize": step}
        header |= {axis + key: f"{x:.6g}" for key, x in lengths.items()} | {f"{axis}nodes": count}
    grid = read(ovf(2, 4, np.ones((*shape, 3)), **header)).grid
    assert np.allclose(np.array([grid.origin, grid.cell]) / step, [[0], [1]], 0, 1e-5)


@pytest.mark.parametrize(
    ("changes", "message", "origin"),
    [
        ({"xbase": -0.8e-9}, "0.3 of a cell apart", -1.3e-9),
        ({"xmax": 7e-9}, "does not fit", -1e-9),
        ({"xstepsize": None, "xbase": -1e-9}, "faces or centres", -1e-9),
    ],
)
def test_a_header_without_a_majority_is_warned_of(changes, message, origin, read):
    with pytest.warns(UserWarning, match=message):
        assert read(ovf(**changes)).grid.origin[0] == pytest.approx(origin, 1e-9, 0)


@pytest.mark.parametrize(
    ("description", "time"),
    [
        ("Time (s) : 1.93e-09", 1.93e-9),
        ("a run\n# Desc: Time (s): 0\n# Desc: done", 0),
        ("Stage simulation time: 1e-12 s\n# Desc: Total simulation time: 2e-12 s", 2e-12),
        ("Wall time (s): 12", None),
    ],
)
def test_the_time(description, time, read):
    assert read(ovf(1, desc=description)).time == time


def test_text_fields(read):
    data = read(ovf(title="a: b ## c", desc="x ## y\n# Desc: z", valuelabels='{m x} "m y" m\\ z'))
    assert (data.title, data.description, data.labels) == (
        "a: b",
        "x ## y\nz",
        ("m x", "m y", "m z"),
    )


def test_lattice_sites_without_a_point_are_empty(read):
    expected = VALUES.copy()
    expected[0, 0, 0] = 0
    assert np.array_equal(host(read(irregular(slice(1, None))).values), expected)


@pytest.mark.parametrize("announced", [1, 3])
def test_several_segments(announced, read):
    content = ovf(2, 8, -VALUES, count=announced) + segment(2, 0, 2 * VALUES) + segment(2, 4)
    for choice in (None, 3):
        with pytest.raises(ValueError, match="3 segments: choose one with segment="):
            read(content, segment=choice)
    assert_is_the_sample(read(content, segment=2))
    assert np.array_equal(host(read(content, segment=1).values), 2 * VALUES)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"zstepsize": 0}, "zstepsize is zero"),
        ({"meshunit": "furlong"}, "'furlong'"),
        ({"meshunit": "unknown", "xstepsize": 1}, "'unknown'"),
    ],
)
def test_cell_supplies_what_the_header_lacks(changes, message, read):
    with pytest.raises(ValueError, match=f"{message}.*cell="):
        read(ovf(**changes))
    assert read(ovf(**changes), cell=GRID.cell).grid.cell == GRID.cell


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "not an OVF file"),
        (b"\x89PNG\r\n", "not an OVF file"),
        (ovf(count=2), "truncated"),
        (ovf(xnodes=None), "no xnodes"),
        (ovf(xnodes=-4), "xnodes"),
        (ovf(xnodes="4\n# xnodes: 2"), "twice"),
        (ovf(xnodes=3), "announces 54 numbers"),
        (ovf(2, 8, xnodes=3), "54 numbers"),
        (ovf(xstepsize="1,5"), "xstepsize"),
        (ovf().replace(b"-20.5", b"-20,5"), "'-20,5'"),
        (ovf(2, 4).replace(np.float32(1234567).tobytes(), b"abcd"), "check value"),
        (ovf(2, 4).replace(b"Binary 4", b"Binary 2"), "Binary 4 or Binary 8"),
        (gzip.compress(ovf())[:-20], "gzip"),
        (irregular([0, 1, 0]), "two points"),
        (
            ovf(1, 0, np.random.default_rng(0).random((9, 6)), meshtype="irregular", pointcount=9),
            "lattice",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_files(content, message, read):
    with pytest.raises(ValueError, match=rf"0\.ovf: .*{message}"):
        read(content)


@pytest.mark.parametrize("width", [0, 8])
def test_truncation_anywhere_and_false_claims_are_refused_without_allocating(width, read):
    content = ovf(2, width)
    for length in range(20, content.index(b"# End: Data") + 8, 23):
        with pytest.raises(ValueError, match=r"truncated|header"):
            read(content[:length])
    tracemalloc.start()
    with pytest.raises(ValueError, match="truncated"):
        read(ovf(2, width, xnodes=10**7))
    assert tracemalloc.get_traced_memory()[1] < 1e6
    tracemalloc.stop()


@pytest.mark.parametrize("name", ["a.ovf", "a.ovf.gz"])
@pytest.mark.parametrize("encoding", ["binary8", "binary4", "text"])
@pytest.mark.parametrize("format", FORMATS)
def test_round_trip(format, encoding, name, tmp_path):
    M = random_state(0, format, GRID.shape)
    first = M[..., 0] if format == "dense" else M[0]
    for values, expected in ((M, full(M)), (first, full(M)[..., :1])):
        write_ovf(tmp_path / name, values, GRID, "J/m^3", encoding=encoding)
        data = read_ovf(tmp_path / name)
        assert np.allclose(host(data.values), expected, 1e-7 if "4" in encoding else 1e-12, 0)
        assert (data.grid.cell, data.unit) == (GRID.cell, "J/m^3")
        assert data.grid.origin == pytest.approx(GRID.origin, rel=1e-14, abs=0)


@given(
    text=st.lists(st.sampled_from([*'\n\r\x85\u2028\0#{}"\\ é', "# xnodes: 9", "# End: Data"])).map(
        "".join
    )
)
def test_user_text_stays_in_its_line(text, tmp_path):
    path = tmp_path / "a.ovf"
    write_ovf(path, native(VALUES), GRID, text, title=text, description=text, labels=[text] * 3)
    data = read_ovf(path)
    assert_is_the_sample(data)
    assert len(data.labels) == 3
    assert path.read_bytes().partition(b"Binary 8")[0].count(b"\n# xnodes") == 1


def test_a_failed_write_leaves_the_old_file(tmp_path):
    path = tmp_path / "a.ovf"
    write_ovf(path, native(VALUES), GRID)
    with pytest.raises(ValueError, match="too large"):
        write_ovf(path, native(VALUES * 1e60), GRID, encoding="binary4")
    with pytest.raises(ValueError, match="uneven"):
        write_ovf(path, native(VALUES), tld.Grid.from_edges(*GRID.edges[:2], [0, 1, 3]))
    with pytest.raises(ValueError, match="shape"):
        write_ovf(path, native(VALUES[1:]), GRID)
    assert_is_the_sample(read_ovf(path))
    assert list(tmp_path.iterdir()) == [path]


def test_bounds_that_do_not_fit_the_nodes_are_remarked_on(read):
    with pytest.warns(UserWarning, match="bounds along x span 6e-09, which does not fit 4 nodes"):
        read(ovf(xmax=5e-9))


@pytest.mark.parametrize("places", [[0.5, 9.5], [0.5, 2.5, 5.5], [3.5, 7.5]])
def test_sparse_points_keep_the_step_that_the_bounds_bear_out(places, read):
    rows = np.array([[x, 0.5, 0.5, 1, 2, 3] for x in places])
    header = dict.fromkeys(HEADER) | {"meshunit": "m", "meshtype": "irregular"}
    for axis, length in zip("xyz", (10, 1, 1)):
        header |= {f"{axis}stepsize": 1, f"{axis}min": 0, f"{axis}max": length}
    data = read(ovf(values=rows, pointcount=len(rows), **header))
    assert data.grid == tld.Grid((10, 1, 1), 1.0)
    assert (np.flatnonzero(host(data.values)[:, 0, 0, 0]) + 0.5).tolist() == places


@pytest.mark.parametrize("width", [0, 8])
def test_what_follows_the_header_is_ignored(width, read):
    junk = b"# End: Header\nany text\n# valuemultiplier: 5\n# xnodes: 9\n"
    assert np.array_equal(
        host(read(ovf(2, width).replace(b"# End: Header\n", junk)).values), VALUES
    )


def test_a_comment_does_not_end_the_data(read):
    content = ovf().replace(b"Begin: Data Text\n", b"Begin: Data Text\n## up to # End: data text\n")
    assert np.array_equal(host(read(content).values), VALUES)


def test_csv_data(read):
    head, body = ovf().replace(b"Data Text", b"Data CSV").split(b"Begin: Data CSV\n")
    rows, end = body.split(b"\n# End: Data")
    rows = rows.replace(b" ", b",  ").replace(b"\n", b",\n")
    content = head + b"Begin: Data CSV\n" + rows + b"\n# End: Data" + end
    assert np.array_equal(host(read(content).values), VALUES)
