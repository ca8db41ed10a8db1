"""Destripe in the window."""

import numpy as np


def test_the_sample_is_destriped_with_one_click_and_the_sliders_leave_and_regain_the_automatic_choice(studio):
    studio.click(studio.window.welcome.samples["striped-cell.png"])
    studio.wait()
    automatic = studio.shown.copy()
    assert np.diff(automatic.astype(float), axis=0).std() < 3.5
    for name in ("angle", "length"):
        editor = studio.panel.editor(name)
        assert editor.box.text() == "Auto"
        studio.slide(editor.slider, 0.5)
        studio.wait()
        assert editor.box.value() == getattr(studio.session.step.task, name) > 0
        assert not np.array_equal(studio.shown, automatic)
        studio.click(editor.auto)
        studio.wait()
        assert getattr(studio.session.step.task, name) is None and editor.box.text() == "Auto"
