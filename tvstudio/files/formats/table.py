"""The table of formats: how each is recognised, what it can hold, and which module handles it."""

import importlib
from dataclasses import dataclass
from pathlib import PurePath
from types import ModuleType


@dataclass(frozen=True)
class Format:
    """A file format.

    Its module has `decode(file, format, limit) -> Picture`. If a file may hold several scenes, it has
    `scenes(path) -> list[str]` and `load(path, wanted) -> Picture` instead. If a picture may span several files, it has
    `files(path, scene) -> list[Path]`. If the format is written, it has
    `encode(path, picture, format, quality)`, which returns notes. `bits` is the deepest unsigned sample, or None if
    any type of number fits. A format without a `signature` is told by other means.
    """

    name: str
    module: str
    signature: bytes | None
    suffixes: tuple[str, ...]
    bits: int | None = None
    holds: tuple[str, ...] = ()
    longest_side: int = 2**31 - 1

    @property
    def codec(self) -> ModuleType:
        """The module, imported on first use so that start-up does not pay for the codec libraries."""
        return importlib.import_module(f"tvstudio.files.formats.{self.module}")

    @property
    def has_quality(self) -> bool:
        return self.name in ("JPEG", "WebP")

    @property
    def in_parts(self) -> bool:
        """Whether a stack is written without being in memory as a whole."""
        return self in (TIFF, OME_TIFF, OME_ZARR)


_PHOTO = ("icc", "exif", "xmp", "iptc", "resolution")
_PNG = (*_PHOTO, "alpha", "gamma", "comment", "png_chunks")
_ANIMATION = ("alpha", "stack", "interval")
_MICROSCOPY = ("stack", "interval", "spacing", "channels", "optics", "labels", "info", "origin")
_TIFF = (*_PHOTO, *_MICROSCOPY, "alpha")
_RAW_SUFFIXES = (
    ".3fr .arw .cr2 .cr3 .crw .dcr .dng .erf .fff .iiq .kdc .mef .mos .mrw .nef .nrw .orf .pef .raf .raw .rw2 .rwl "
    ".sr2 .srf .srw"
)
_RAW_SIGNATURE = rb"II\x1a\0\0\0HEAPCCDR|II\*\0....CR\x02|....ftypcrx |FUJIFILM|IIR[OS]|MMOR|IIU\0|\0MRM|.{8}IIII.waR"
_FITS_SUFFIXES = (".fits", ".fit", ".fts")

TIFF = Format("TIFF", "tiff", rb"II[*+]\0|MM\0[*+]", (".tif", ".tiff"), None, _TIFF)
OME_TIFF = Format("OME-TIFF", "tiff", None, (".ome.tif", ".ome.tiff"), None, _TIFF)
OME_ZARR = Format("OME-Zarr", "ome_zarr", None, (".ome.zarr", ".zarr"), None, (*_PHOTO, *_MICROSCOPY, "comment"))
FITS = Format("FITS", "fits", rb"SIMPLE  =", _FITS_SUFFIXES, None, ("stack", "fits_cards"))
RAW = Format("camera raw", "raw", _RAW_SIGNATURE, tuple(_RAW_SUFFIXES.split()))
MRC = Format("MRC", "mrc", rb".{208}MAP[ \0]", (".mrc", ".mrcs", ".map", ".rec", ".st", ".ali"))
FRAMES = Format("numbered frames", "frames", None, ())
WRITTEN = (
    Format("PNG", "png", rb"\x89PNG\r\n\x1a\n", (".png",), 16, _PNG, 1_000_000),
    TIFF,
    Format("JPEG", "pillow", rb"\xff\xd8\xff", (".jpg", ".jpeg"), 8, (*_PHOTO, "comment"), 65500),
    Format("WebP", "pillow", rb"RIFF....WEBP", (".webp",), 8, ("icc", "exif", "xmp", *_ANIMATION), 16383),
    Format("BMP", "pillow", rb"BM.{13}\0\0\0", (".bmp",), 8, ("resolution",)),
    Format("GIF", "pillow", rb"GIF8[79]a", (".gif",), 8, ("xmp", "comment", *_ANIMATION), 65535),
    Format("PNM", "pnm", rb"P[1-6][\s#]", (".pnm", ".pgm", ".ppm", ".pbm"), 16, ("comment",)),
    Format("NumPy", "npy", rb"\x93NUMPY", (".npy",), None, ("stack",)),
    OME_TIFF,
    OME_ZARR,
    FITS,
)
MICROSCOPES = (
    Format("CZI", "czi", rb"ZISRAWFILE", (".czi",)),
    Format("ND2", "nd2", rb"\xda\xce\xbe\x0a", (".nd2",)),
    Format("LIF", "lif", rb"p\0\0\0....\*", (".lif", ".lof")),
)
# In the order in which signatures are tried: some raws start like a TIFF, and an AVIF is a kind of HEIF.
FORMATS = (
    RAW,
    *WRITTEN,
    Format("AVIF", "heif", rb"....ftyp(....){0,8}avi[fs]", (".avif",)),
    Format("HEIC", "heif", rb"....ftyp(hei[cxms]|hev[cxms]|mif[12]|msf1)", (".heic", ".heif", ".hif")),
    Format("JPEG XL", "jpeg_xl", rb"\xff\x0a|\0\0\0\x0cJXL \r\n\x87\n", (".jxl",)),
    *MICROSCOPES,
    MRC,
)
BY_SUFFIX = {suffix: format for format in FORMATS for suffix in format.suffixes}
READ_SUFFIXES = tuple(BY_SUFFIX)
WRITE_SUFFIXES = tuple(suffix for format in WRITTEN for suffix in format.suffixes)


def suffix_of(path: PurePath) -> str:
    """The extension as it is spelt, with the `.ome` before it where that names a format."""
    both = "".join(path.suffixes[-2:])
    return both if both.lower() in BY_SUFFIX else path.suffix


def stem_of(path: PurePath) -> str:
    return path.name.removesuffix(suffix_of(path))
