"""Camera raw files, developed to 16-bit sRGB with the camera's white balance and without denoising."""

from tvstudio.files.formats.raw.reading import load

__all__ = ["load"]
