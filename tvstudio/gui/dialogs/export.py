"""File ▸ Export: the file's name, the options that fit its format, and the progress."""

from collections.abc import Callable
from pathlib import Path

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QCheckBox, QFormLayout, QLineEdit, QMessageBox, QProgressBar, QSpinBox, QWidget

from tvstudio.document.display import natural_levels
from tvstudio.document.export import ExportOptions, Levels
from tvstudio.engine.steps.recipe import Recipe
from tvstudio.errors import InputError
from tvstudio.files import Picture, check_writable, colour
from tvstudio.files.formats.table import BY_SUFFIX, WRITE_SUFFIXES, WRITTEN, Format, stem_of, suffix_of
from tvstudio.files.metadata.location import without_location
from tvstudio.files.sources import replaced_by
from tvstudio.files.writing import DEFAULT_QUALITY, check_fits
from tvstudio.gui.commands.base import Context, name_to_save
from tvstudio.gui.dialogs.base import JobDialog
from tvstudio.gui.dialogs.long_side import LongSide
from tvstudio.gui.dialogs.many import last_quality
from tvstudio.gui.widgets import button, column, combo, described, having, row
from tvstudio.gui.worker import Job
from tvstudio.tasks.deblur.task import Deblur

_DEPTHS = {"uint8": ("8 bits", 8), "uint16": ("16 bits", 16), "float32": ("32-bit float, not rounded", 32)}
_COLOURS = {"keep": "Keep the profile", "srgb": "Convert to sRGB"}


class ExportDialog(JobDialog):
    def __init__(
        self, context: Context, path: Path, levels: tuple[Levels, ...], make_job: Callable[[Path, ExportOptions], Job]
    ) -> None:
        """`levels` are the display's."""
        super().__init__(context, "Export")
        assert self.session.document
        self._picture = picture = self.session.document.picture
        self._levels, self._make_job, self._folder = levels, make_job, path.parent
        self._confirmed: Path | None = None  # The file that the user has agreed to replace.
        self._started: Job | None = None
        self._kinds = {each.suffixes[0]: each.name for each in WRITTEN if _can_hold(each, picture)}
        icc = colour.profile_of(picture)
        self._has_profile = bool(icc and colour.differs_from_srgb(icc)) and not picture.lazy
        self._has_location = without_location(picture.metadata, []) != picture.metadata
        self._make_fields(path)
        self.bar = having(QProgressBar(), accessibleName="Export progress", textVisible=False, maximum=1000)
        self.go = having(button("Export", "Write the file.", self._export), default=True)
        self.hide_button = button("In the Background", "Close this window, and let the export go on.", self._let_go)
        self.leave = button("Cancel", "Stop, and leave any existing file as it is.", self.reject)
        buttons = row(None, self.hide_button, self.go, self.leave)
        self.setLayout(column(self._fields, None, self.message, self.bar, buttons, margin=12))
        self.setMinimumWidth(520)
        self._follow_name()
        if picture.pixels.dtype.kind != "f" and _deconvolves_a_volume(self.session.document.state.recipe, picture):
            self.sample_type.setCurrentIndex(max(0, self.sample_type.findData("float32")))
        self.follow()
        self.name.setFocus()
        self.name.setSelection(len(str(path)) - len(path.name), len(stem_of(path)))

    def _make_fields(self, path: Path) -> None:
        self.name = QLineEdit(str(path))
        self.format = combo("Format", "It follows the name's extension, and changes it.", self._kinds)
        self.quality = QSpinBox(minimum=1, maximum=100, value=last_quality(self.context))
        self.sample_type = combo("Depth", "The type of the samples in the file.", {})
        self.colours = combo("Colours", "sRGB shows rightly in programs that know no profiles.", _COLOURS)
        shown = f" ({self._levels[0][0]:.6g} to {self._levels[0][1]:.6g})" if len(self._levels) == 1 else ""
        self.levels = QCheckBox(f"Apply the display's levels{shown}")
        self.long_side = LongSide(self.context.settings)
        self.no_location = QCheckBox("Leave out the location")
        self.no_location.setChecked(self.context.settings.value("export/no location", False, bool) is True)
        described(self.name, "File", "The file to write.")
        described(self.quality, "Quality", "From 1 to 100. WebP is lossless at 100.")
        described(self.levels, "Levels", "Stretch the values as the canvas does. They are then no longer measurements.")
        described(self.no_location, "Location", "Remove the GPS position and the names of places.")
        self._fields = QWidget()
        self._form = form = QFormLayout(self._fields)
        form.setContentsMargins(0, 0, 0, 0)
        form.addRow("File", row(self.name, button("Browse…", "Choose the folder and the name.", self._browse)))
        for title, field in (
            *(
                ("Format", self.format),
                ("Quality", self.quality),
                ("Depth", self.sample_type),
                ("Colours", self.colours),
                ("Size", self.long_side),
            ),
            *(("", self.levels), ("", self.no_location)),
        ):
            form.addRow(title, field)
        self.name.textChanged.connect(self._follow_name)
        self.format.activated.connect(lambda: self.name.setText(str(self._with_suffix(self.format.currentData()))))

    @property
    def path(self) -> Path:
        """With the chosen format's extension, if the name has none."""
        typed = self._folder / Path(self.name.text().strip() or "picture").expanduser()
        return typed if suffix_of(typed).lower() in BY_SUFFIX else Path(f"{typed}{self.format.currentData()}")

    def _with_suffix(self, suffix: str) -> Path:
        return self.path.with_name(stem_of(self.path) + suffix)

    def _follow_name(self) -> None:
        suffix = suffix_of(self.path).lower()
        if suffix not in WRITE_SUFFIXES:
            return
        format, chosen, picture = BY_SUFFIX[suffix], self.sample_type.currentData(), self._picture
        if (place := self.format.findData(format.suffixes[0])) >= 0:
            self.format.setCurrentIndex(place)
        self.sample_type.clear()
        self.sample_type.addItem("As the picture, or the nearest", None)
        for dtype, (words, bits) in _DEPTHS.items():
            if bits <= (format.bits or bits):
                self.sample_type.addItem(words, dtype)
        self.sample_type.setCurrentIndex(max(0, self.sample_type.findData(chosen)))
        if self._has_profile:  # A format without a profile shows rightly only in sRGB.
            self.colours.setEnabled("icc" in format.holds or format.bits is None)
            self.colours.setCurrentIndex(self.colours.currentIndex() if self.colours.isEnabled() else 1)
        fitting: dict[QWidget, bool] = {
            self.quality: format.has_quality,
            self.sample_type: format.bits != 8,
            self.colours: self._has_profile,
            self.levels: set(self._levels) != {natural_levels(picture)},
            self.no_location: self._has_location and bool({"exif", "xmp", "fits_cards"} & set(format.holds)),
        }
        for field, fits in fitting.items():
            self._form.setRowVisible(field, fits)

    @property
    def options(self) -> ExportOptions:
        """Only what shows counts."""
        shows = self._form.isRowVisible
        return ExportOptions(
            self.quality.value() if shows(self.quality) else DEFAULT_QUALITY,
            self.sample_type.currentData() if shows(self.sample_type) else None,
            shows(self.colours) and self.colours.currentData() == "srgb",
            self._levels if shows(self.levels) and self.levels.isChecked() else (),
            not (shows(self.no_location) and self.no_location.isChecked()),
            self.long_side.value,
        )

    def _browse(self) -> None:
        if name := name_to_save(self, self._folder, "Export As", str(self.path), self._kinds):
            self._confirmed = Path(name)
            self.name.setText(name)

    def _export(self) -> None:
        path, options = self.path, self.options
        try:
            check_writable(path, options.dtype)
            check_fits(path, self._picture, options.dtype, final_size=False)
        except InputError as error:
            self.message.setText(str(error))
            return
        assert self.session.document
        if replaced_by(path, self.session.document.sources):  # Asked even after a file dialog's own question.
            question = f"{path.name} is the original. Replace it with the result? The original file would be lost."
        else:
            question = f"{path.name} already exists. Replace it?" if path.exists() and path != self._confirmed else ""
        if question and not self._agrees(question):
            return
        for key, value in (
            ("export/quality", self.quality.value()),
            ("export/no location", self.no_location.isChecked()),
            ("export/folder", str(path.parent)),
        ):
            self.context.settings.setValue(key, value)
        self._started = self._make_job(path, options)
        self.start(self._started, self.session.export)

    def _agrees(self, question: str) -> bool:
        box = QMessageBox(QMessageBox.Icon.Warning, "TV Studio", "", parent=self)
        box.setTextFormat(Qt.TextFormat.PlainText)
        box.setText(question)
        box.setStandardButtons(QMessageBox.StandardButton.Yes | QMessageBox.StandardButton.No)
        box.setDefaultButton(QMessageBox.StandardButton.No)
        answer = box.exec()
        box.deleteLater()
        return answer == QMessageBox.StandardButton.Yes

    def _let_go(self) -> None:
        self.job = None
        self.accept()

    def follow(self) -> None:
        job, running = self._started, self.job is not None
        self._fields.setEnabled(not running)
        self.go.setEnabled(not running)
        self.bar.setVisible(running)
        self.hide_button.setVisible(running)
        if job and running:
            self.bar.setValue(round(1000 * (job.share or 0)))
        elif job and not (job.error or job.cancelled):
            self.accept()


def _deconvolves_a_volume(recipe: Recipe, picture: Picture) -> bool:
    """That gathers light into few voxels, which the input's type may not hold."""
    tasks = (step.task for step in recipe.steps if step.enabled)
    return picture.slices > 1 and any(
        isinstance(task, Deblur) and (task.needs_volume or task.across in ("depth", "time")) for task in tasks
    )


def _can_hold(format: Format, picture: Picture) -> bool:
    if picture.lazy:
        return format.in_parts
    return (picture.slices == 1 or "stack" in format.holds) and (picture.channels in (1, 3) or format.bits is None)
