"""What is painted or pointed at stays on the same part of the picture when an earlier Crop changes."""

import numpy as np
import pytest
from scipy import ndimage

import tvstudio as tv
from tvstudio.document.crop_box import CropBox
from tvstudio.document.document import Document, State
from tvstudio.engine.geometry.amount import Amount
from tvstudio.engine.geometry.mask import Mask
from tvstudio.engine.protocol.task import tasks
from tvstudio.engine.steps.step import Step
from tvstudio.tasks.adjust.crop import Crop
from tvstudio.tasks.blur_setting import Psf
from tvstudio.tasks.inpaint.steering import hints_of, hole_at

SIZE = 300, 420
FIRST = Crop(box=(30, 20, 350, 260))
SPOTS = np.zeros(SIZE, bool)
SPOTS[40:50, 50:70] = SPOTS[200:230, 300:310] = SPOTS[120, 100:340] = True
RAMP = np.round(np.add.outer(np.arange(300), np.arange(420)) * 255 / 718) / 255
OTHERS = [
    Crop(),
    Crop(box=(90, 70, 300, 200)),
    FIRST.replace(turn="left"),
    Crop(box=(10, 60, 333, 201), turn="right"),
    Crop(turn="half"),
]


def document_with(task, mask=None, amount=1.0, first=FIRST):
    step = Step(task, None if mask is None else Mask.of(first.moved(mask)), Amount.of(amount))
    return Document(tv.Picture(np.zeros(SIZE, np.uint8)), "scan", state=State((Step(first), step)))


def inpaint(**settings):
    return tasks()["inpaint"](**settings)


@pytest.mark.parametrize("crop", OTHERS)
def test_masks_follow_a_new_box_or_turn_exactly(crop):
    own = Mask.of(FIRST.moved(SPOTS))
    document = document_with(inpaint(within=own, spared=own), SPOTS)
    document.tune(crop)
    step = document.state.steps[1]
    assert step.mask == step.task.within == step.task.spared == Mask.of(crop.moved(SPOTS))
    document.undo()
    assert document.state.steps[1].mask == own


@pytest.mark.parametrize("angle", [-7.3, 2, 30])
def test_a_mask_covers_the_straightened_damage_and_an_amount_map_moves_with_it(angle):
    document, crop = document_with(inpaint(), SPOTS, FIRST.moved(RAMP)), Crop(box=(90, 70, 230, 160), angle=angle)
    for each in np.linspace(0, angle, 6):  # As a slider does. Nothing may spread from one move to the next.
        document.tune(crop.replace(angle=each), "angle")
    step, damage = document.state.steps[1], crop.moved(SPOTS.astype(float))
    assert (
        step.mask.array()[damage > 0.05].all() and not step.mask.array()[~ndimage.binary_dilation(damage > 0.05)].any()
    )
    np.testing.assert_allclose(step.amount.map.array(), crop.moved(RAMP), atol=0.005)


@pytest.mark.parametrize("first", [FIRST, Crop(angle=4), Crop(box=(100, 100, 40, 30), turn="left")])
def test_a_wider_crop_leaves_no_frame_where_a_step_applied_up_to_the_edge(first):
    spared = np.zeros(SIZE, bool)
    spared[110:120, 115:125] = True
    document = document_with(tasks()["denoise"](), amount=1 - first.moved(spared.astype(float)).clip(0, 1), first=first)
    document.tune(Crop())
    amounts = document.state.steps[1].amount.map.array()
    assert (amounts[~ndimage.binary_dilation(spared, iterations=6)] == 1).all() and amounts[115, 120] == 0


def test_strokes_that_a_tight_crop_cut_off_come_back_beside_those_made_since():
    document, tight = document_with(inpaint(), SPOTS), Crop(box=(200, 150, 150, 100), turn="left")
    document.tune(tight)
    later = SPOTS.copy()
    later[160:170, 210:220], later[200:230, 300:310] = True, False
    document.select(1)
    document.paint(Mask.of(tight.moved(later)))
    document.select(0)
    for crop in (Crop(box=(5000, 0, 10, 10)), Crop(box=(0, 0, 10, 10)), Crop()):  # It fails, then holds no stroke.
        document.tune(crop)
    assert document.state.steps[1].mask == Mask.of(later)


def test_switching_moving_removing_and_inserting_a_crop_move_the_mask():
    document, whole = document_with(inpaint(), SPOTS), Mask.of(SPOTS)
    document.switch(0)
    assert document.state.steps[1].mask == whole
    document.switch(0)
    document.move(1)
    assert document.state.steps[0].mask == whole
    document.move(0)
    assert document.state.steps[1].mask == Mask.of(FIRST.moved(SPOTS))
    document.remove()
    document.select(-1)
    document.choose("crop", SIZE)
    document.tune(OTHERS[3])
    assert [step.mask for step in document.state.steps] == [None, Mask.of(OTHERS[3].moved(SPOTS))]


@pytest.mark.parametrize("crop", OTHERS[1:])
def test_regions_and_a_later_crop_keep_their_pixels(crop):
    area, numbers = (100, 80, 60, 40), np.arange(300 * 420).reshape(SIZE)
    steps = tasks()["denoise"](noise_area=area), inpaint(take_from=(100, 80, 160, 120)), Crop(box=area)
    document = Document(tv.Picture(numbers), "scan", state=State(tuple(map(Step, (FIRST, *steps)))))
    document.tune(crop)
    denoise, heal, last = (step.task for step in document.state.steps[1:])
    kept = [np.sort(second.moved(first.moved(numbers)), None) for first, second in ((FIRST, steps[2]), (crop, last))]
    left, top, width, height = last.box
    assert np.array_equal(*kept) and denoise.noise_area == last.box
    assert heal.take_from == (left, top, left + width, top + height)


@pytest.mark.parametrize("psf", [Psf(shape="motion", size=9, angle=30), Psf.of([[1, 2, 0, 0], [0, 5, 1, 3]])])
@pytest.mark.parametrize("turn", ["left", "right", "half"])
def test_a_blur_turns_with_the_picture(psf, turn, rng):
    document, scene = document_with(tasks()["deblur"](psf=psf), first=Crop()), rng.random((30, 40))
    document.tune(crop := Crop(turn=turn))
    turned = document.state.steps[1].task.psf.array()
    blurred = crop.moved(ndimage.convolve(scene, psf.array(), mode="wrap"))
    np.testing.assert_allclose(ndimage.convolve(crop.moved(scene), turned, mode="wrap"), blurred, atol=1e-3)


def test_a_typed_direction_of_stripes_turns_with_the_picture():
    for typed, turned in ((0, 93), (90, 3), (None, None)):
        document = document_with(tasks()["destripe"](angle=typed))
        document.tune(FIRST.replace(turn="left", angle=3))
        assert document.state.steps[1].task.angle == pytest.approx(turned)


def test_a_copied_hole_keeps_its_source(rng):
    picture = rng.integers(0, 255, SIZE, np.uint8)
    document = document_with(inpaint(steering=(30, 25, 0, 40, 20)), SPOTS)
    first = tv.Recipe(document.state.steps).apply(picture)
    document.tune(FIRST.replace(turn="right"))
    turned = np.rot90(tv.Recipe(document.state.steps).apply(picture))
    assert np.corrcoef(first[20:30, 20:40].ravel(), turned[20:30, 20:40].ravel())[0, 1] > 0.98


def test_a_mask_of_another_size_is_left_as_it_is():
    document = document_with(inpaint(), SPOTS, first=OTHERS[1])
    document.use(tv.Recipe((Step(FIRST), foreign := Step(inpaint(), document.state.steps[1].mask))))
    document.select(0)
    document.tune(Crop())
    assert document.state.steps[1] == foreign


@pytest.mark.parametrize("angle", [0, 8])
@pytest.mark.parametrize("ratio", [None, 1.5])
def test_any_drag_leaves_a_box_that_crop_keeps_whole(angle, ratio, rng):
    box = CropBox.of(Crop(box=(100, 80, 150, 100), angle=angle), SIZE)
    for grip in [None, *((x, y) for x in (-1, 0, 1) for y in (-1, 0, 1))] * 10:
        dragged = box.dragged(grip, tuple(rng.uniform(50, 250, 2)), tuple(rng.uniform(-200, 600, 2)), ratio)
        if min(dragged.sides) > 20:
            again = CropBox.of(Crop(box=dragged.setting(), angle=angle), SIZE)
            np.testing.assert_allclose([*again.centre, *again.sides], [*dragged.centre, *dragged.sides], atol=8)
            assert not ratio or max(dragged.sides) / min(dragged.sides) == pytest.approx(ratio)


def steered_pixels(document):
    step = document.state.steps[1]
    (hint,) = hints_of(step.task.steering)
    return hole_at(step.mask.crop, step.mask.shape, hint.x, hint.y).pixels.sum()


@pytest.mark.parametrize("turn", ["none", "left"])
def test_a_hole_stays_steered_when_a_crop_cuts_its_middle_off(turn):
    document = document_with(inpaint(steering=(190, 100, 0, 0, 20)), SPOTS)
    document.tune(Crop(box=(0, 0, 150, 200), turn=turn))
    assert steered_pixels(document) == 50
    document.tune(FIRST)
    assert document.state.steps[1].task.steering == (190, 100, 0, 0, 20)


def test_steering_outlasts_erasing_a_part_of_its_hole_and_ends_with_the_hole():
    document, spots = document_with(inpaint(steering=(190, 100, 0, 0, 20)), SPOTS), SPOTS.copy()
    document.select(1)
    spots[120, 150:] = False
    document.paint(Mask.of(FIRST.moved(spots)))
    assert steered_pixels(document) == 50
    spots[120] = False
    document.paint(Mask.of(FIRST.moved(spots)))
    assert document.state.step.task.steering == ()
