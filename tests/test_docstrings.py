"""Every public name has a NumPy-style docstring that describes all its parameters, and an example that runs."""

import doctest
import inspect
import re

import pytest

import tvstudio as tv
from tvstudio.engine.protocol.task import tasks

NAMES = [*tv.__all__, *(f"psf.{name}" for name in tv.psf.__all__)]


def public(name):
    return getattr(tv.psf, name.removeprefix("psf.")) if name.startswith("psf.") else getattr(tv, name)


def described(thing):
    """The text under each name in the sections Parameters and Other Parameters."""
    _, *parts = re.split(r"^(\w[\w ]*)\n-{3,}\n", inspect.cleandoc(thing.__doc__ or ""), flags=re.MULTILINE)
    wanted = "Attributes" if thing is tv.Result else "Parameters"  # Users read a result, and never make one.
    body = "".join(text for title, text in zip(parts[::2], parts[1::2], strict=True) if title.endswith(wanted))
    entries = re.findall(r"^([\w*][\w*, ]*?)(?: :.*)?\n((?: +\S.*\n?)+)", body, re.MULTILINE)
    return {name.strip(" *"): " ".join(text.split()) for names, text in entries for name in names.split(",")}


def parameters(thing):
    if inspect.ismodule(thing):
        return []
    if inspect.isclass(thing) and issubclass(thing, Exception):  # Built-in classes have no signature.
        return ["args"]
    return [name for name in inspect.signature(thing).parameters if not name.startswith("_")]


@pytest.mark.parametrize("name", NAMES)
def test_every_parameter_is_described(name):
    thing = public(name)
    assert [each for each in parameters(thing) if each not in described(thing)] == []


@pytest.mark.parametrize("name", NAMES)
def test_the_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = inspect.cleandoc(public(name).__doc__ or "")
    assert "\nExamples\n--------\n" in text
    example, output = doctest.DocTestParser().get_doctest(text, {}, name, None, 0), []
    failed, attempted = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS).run(
        example, out=output.append
    )
    assert attempted
    assert not failed, "".join(output)


@pytest.mark.parametrize("name", [name for name in tasks() if name in tv.__all__])
def test_a_task_describes_every_setting_in_the_words_of_its_help(name):
    entries, specs = described(public(name)), tasks()[name].specs()
    assert set(specs) <= set(entries)
    assert {"axes", "return_report"} <= set(parameters(public(name)))
    for setting in specs.keys() - {"psf", "layer"}:  # The functions take these two in another form.
        assert entries[setting].startswith(specs[setting].help)


def test_applying_a_recipe_is_described():
    assert set(parameters(tv.Recipe().apply)) == set(described(tv.Recipe.apply))
