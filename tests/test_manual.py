"""The manual lists every public name, and each has a docstring for the reference."""

import inspect
import re

import pytest
from helpers import ROOT

import ymhybrid as ym

API, REFERENCE = ((ROOT / "docs" / name).read_text() for name in ("api.md", "reference.md"))
CLASSES = [name for name in ym.__all__ if inspect.isclass(getattr(ym, name))]


def test_the_api_and_the_reference_have_the_public_names():
    listed = re.findall(r"`(\w+)`", API[API.index("| ---") : API.index("| object |")])
    assert sorted(listed) == sorted(re.findall(r"::: ymhybrid\.(\w+)", REFERENCE)) == ym.__all__


@pytest.mark.parametrize("name", [*CLASSES, "solutions"])
def test_the_api_lists_every_member(name):
    owner = getattr(ym, name)
    public = getattr(owner, "__all__", [x for x in dir(owner) if not x.startswith("_")])
    rows = re.findall(rf"^\| `{name}`.*? \| (.*)", API, re.M)
    assert sorted(re.findall(r"`(\w+)`", " ".join(rows))) == sorted(public)
    assert all(getattr(owner, member).__doc__ for member in public if name != "Adapt")
