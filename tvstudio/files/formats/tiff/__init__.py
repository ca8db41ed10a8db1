"""TIFF, with its BigTIFF, ImageJ and OME flavours."""

from tvstudio.files.formats.tiff.reading import load
from tvstudio.files.formats.tiff.series import files, scenes
from tvstudio.files.formats.tiff.writing import check, encode

__all__ = ["check", "encode", "files", "load", "scenes"]
