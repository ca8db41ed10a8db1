"""Pictures from the clipboard, or dropped from another program."""

import numpy as np
from PySide6.QtGui import QImage

from tvstudio.files import Picture


def picture_of(image: QImage) -> Picture:
    """At 16 bits if the image has them. Grey stays grey, and alpha is kept only if it hides something."""
    deep = image.depth() > 32 or image.format() == QImage.Format.Format_Grayscale16
    image = image.convertToFormat(QImage.Format.Format_RGBA64 if deep else QImage.Format.Format_RGBA8888)
    samples = np.frombuffer(image.constBits(), np.uint16 if deep else np.uint8).reshape(
        image.height(), image.width(), 4
    )
    colour, alpha = samples[..., :3], samples[..., 3]
    grey = (colour[..., 0] == colour[..., 1]).all() and (colour[..., 0] == colour[..., 2]).all()
    opaque = alpha.min() == (65535 if deep else 255)
    return Picture((colour[..., 0] if grey else colour).copy(), alpha=None if opaque else alpha.copy())
