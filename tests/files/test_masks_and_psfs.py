import numpy as np
import pytest

from tvstudio.cli import main
from tvstudio.errors import InputError
from tvstudio.files import Picture, read_mask, read_psf, write, write_mask

MASK = np.eye(4, 6, dtype=bool)
PSF = [[0, 0.25, -1e-3], [1.5, 2, 0]]


@pytest.mark.parametrize("suffix", [".png", ".tif", ".pbm", ".gif", ".webp", ".npy", ".jpg"])
@pytest.mark.parametrize("mask", [MASK, ~MASK, MASK & False, MASK | True])
def test_masks_round_trip(tmp_path, suffix, mask):
    write_mask(tmp_path / f"m{suffix}", mask)
    np.testing.assert_array_equal(read_mask(tmp_path / f"m{suffix}", (4, 6, 3)), mask, strict=True)


@pytest.mark.parametrize(
    "picture",
    [
        Picture(MASK.astype(np.uint8)),
        Picture(MASK.astype(np.uint16) * 65535),
        Picture(np.where(MASK, 128 + 127 * (np.arange(6) == 0), 127).astype(np.uint8)),
        Picture(np.where(MASK, 0.9, np.nan)),
        Picture(MASK[..., None] * np.array([255, 0, 0], np.uint8)),
        Picture(MASK * np.uint8(255), alpha=np.full((4, 6), 255, np.uint8)),
        Picture(np.zeros((4, 6), np.uint8), alpha=MASK * np.uint8(100)),
        Picture(np.full((4, 6, 3), 200, np.uint8), alpha=~MASK),
    ],
    ids=["labels", "16-bit", "soft", "float", "red", "opaque", "strokes on a layer", "erased holes"],
)
def test_kinds_of_mask(tmp_path, picture):
    write(tmp_path / "m.tif", picture)
    assert np.array_equal(read_mask(tmp_path / "m.tif", (4, 6)), MASK)


def soft_ring(strength=1.0):
    rows, columns = np.indices((48, 64))
    return np.rint(255 * strength * np.clip(2 - np.abs(np.hypot(rows - 24, columns - 30) - 12) / 1.5, 0, 1)).astype(
        "u1"
    )


@pytest.mark.parametrize("kind", ["white", "on grey", "16-bit", "on a layer", "erased"])
def test_a_soft_edge_is_masked_to_its_end(tmp_path, kind):
    cover, blank = np.hstack([soft_ring(), soft_ring(0.4)]), np.zeros((48, 128), np.uint8)
    pictures = {
        "white": Picture(cover),
        "on grey": Picture(cover + np.uint16(40)),
        "16-bit": Picture(cover * np.uint16(257)),
        "on a layer": Picture(blank, alpha=cover),
        "erased": Picture(blank, alpha=255 - cover),
    }
    write(tmp_path / "m.png", pictures[kind])
    assert np.array_equal(read_mask(tmp_path / "m.png", cover.shape), cover > 2)


@pytest.mark.parametrize("quality", [50, 75, 95])
def test_a_jpegs_ringing_is_not_masked(tmp_path, quality):
    mask = soft_ring() > 127
    write(tmp_path / "m.jpg", mask * np.uint8(255), quality=quality)
    found = read_mask(tmp_path / "m.jpg", mask.shape)
    assert found[mask].all()
    assert found.sum() < 1.05 * mask.sum()


def test_a_picture_with_no_plain_ground_is_cut_at_half(tmp_path):
    ramp = np.tile(np.arange(256, dtype=np.uint8), (4, 1))
    write(tmp_path / "m.png", ramp)
    assert np.array_equal(read_mask(tmp_path / "m.png", ramp.shape), ramp > 127)


def test_an_empty_layer_masks_nothing(tmp_path):
    write(tmp_path / "m.png", Picture(np.full((4, 6), 255, np.uint8), alpha=np.zeros((4, 6))))
    assert not read_mask(tmp_path / "m.png", (4, 6)).any()


def test_a_size_mismatch_names_both_sizes(tmp_path):
    write_mask(tmp_path / "m.png", MASK)
    with pytest.raises(InputError, match=r"6 × 4 pixels.* 4 × 6"):
        read_mask(tmp_path / "m.png", (6, 4))


def test_psf_pictures_keep_their_values(tmp_path):
    np.save(tmp_path / "k.npy", PSF)
    assert read_psf(tmp_path / "k.npy").tolist() == PSF
    write(tmp_path / "k.png", np.array([[[30, 60, 90, 255], [255, 255, 255, 0]]], np.uint8))
    np.testing.assert_array_equal(read_psf(tmp_path / "k.png"), np.array([[60.0, 0]]), strict=True)
    write(tmp_path / "k.tif", Picture(np.ones((2, 5, 5)), "ZYX"))
    with pytest.raises(InputError, match="stack of 2"):
        read_psf(tmp_path / "k.tif")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        "# 2 µm\n0 .25 -1e-3\n\n 1.5  2\t0 # last\n",
        "0, 0.25, -1E-03,\r\n1.5,2,0,\r\n,,,\r\n",
        "sep=;\r0;0,25;-0,001\r1,5;2;0",
        "0\t0,25\t-0,001\n1,5\t2\t0",
        '"0","0,25","-0,001"\n"1,5","2","0"',
    ],
)
@pytest.mark.filterwarnings("ignore:.*empty column")
def test_psf_text(tmp_path, text, encoding):
    (tmp_path / "k.txt").write_bytes(text.encode(encoding))
    assert read_psf(tmp_path / "k.txt").tolist() == PSF


@pytest.mark.parametrize(
    "text",
    [
        "0,02\t0,11\n0,13\t0,42\n",
        "0,02 0,11\r\n0,13 0,42",
        "0,02\t0,11\t\n0,13\t0,42\t\n",
        "2,0E-02\t0,110\n0,130\t4,2E-01",
        "```csv\n０．０２，0.11\n0.13,0.42\n```",
    ],
)
@pytest.mark.filterwarnings("ignore:.*empty column")
def test_psf_text_without_whole_numbers(tmp_path, text):
    (tmp_path / "k.txt").write_text(text, "utf-8")
    assert read_psf(tmp_path / "k.txt").tolist() == [[0.02, 0.11], [0.13, 0.42]]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1 2\n3", "line 2 has 1 values"),
        ("a,b\n1,2", "'a' on line 1"),
        ("1,,2\n1,,2", "empty cell"),
        ("\t1\t2\n\t3\t4\n5\t6\t7", "line 3 has 3"),
        ("1,234;2", "decimal or thousands"),
        ("0,25\n0,5\n0,25", "decimal"),
        ("1 4.000 1", "decimal or thousands"),
        ("1,500\t0.5", "both"),
        ("#DIV/0!,1\n1,2", "'#DIV/0!' on line 1"),
        ("1 nan", "not a number"),
        ("1 1e999", "not a number"),
        ("1 100\t5\n4 200\t9", "'1 100' on line 1"),
        ("# nothing", "no numbers"),
        ("PK\3\4\0\0", "neither"),
    ],
)
def test_bad_psf_text_names_the_cause(tmp_path, text, cause):
    (tmp_path / "k.csv").write_text(text)
    with pytest.raises(InputError, match=f"k.csv.*{cause}"):
        read_psf(tmp_path / "k.csv")


@pytest.mark.parametrize("separator", [",", ";", "\t"])
def test_an_empty_last_column_is_named(tmp_path, separator, capsys):
    (path := tmp_path / "k.csv").write_text("1,2,\n3,4,\n1,2,\n".replace(",", separator))
    with pytest.warns(RuntimeWarning, match="empty column.*2 wide"):
        assert read_psf(path).shape == (3, 2)
    write(tmp_path / "a.png", np.zeros((20, 20), np.uint8))
    assert main(["deblur", str(tmp_path / "a.png"), "-o", str(tmp_path / "b.png"), "--psf", str(path)]) == 0
    assert "note: The PSF's table ends in an empty column" in capsys.readouterr().err
