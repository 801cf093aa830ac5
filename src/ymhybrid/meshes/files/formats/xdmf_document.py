"""The XML layer of XDMF: following references and XIncludes, and loading data arrays."""

import functools
import math
import re
import xml.etree.ElementTree as ET
from pathlib import Path

import numpy as np

from ymhybrid.meshes.files.formats.child_process import run_script
from ymhybrid.meshes.files.formats.contents import Unreadable
from ymhybrid.meshes.files.formats.streams import numbers
from ymhybrid.meshes.files.formats.text import companion


def _dataset(file: Path, name: str, size: int) -> np.ndarray:
    return run_script("datasets", file, "HDF5", name, str(size))[name]


def _select(top: ET.Element, xpath: str) -> list[ET.Element]:
    if not (found := top.findall("." + xpath.strip())):
        raise Unreadable(f"it refers to {xpath.strip()}, which isn't there. Save it again.")
    return found


class XdmfDocument:
    def __init__(self, path: Path) -> None:
        self._origins: dict[ET.Element, tuple[ET.Element, Path]] = {}
        self._load = functools.cache(self._parsed)
        self._dataset = functools.cache(_dataset)
        self._top = self._load(path)

    def _parsed(self, path: Path) -> ET.Element:
        """Parse a file under an extra top element, so that absolute XPaths find the root."""
        top = ET.Element("top")
        top.append(ET.fromstring(path.read_bytes().lstrip()))
        self._origins |= dict.fromkeys(top.iter(), (top, path))
        return top

    def _children(self, parent: ET.Element) -> list[ET.Element]:
        """Return the children, expanding XIncludes except the same file's, which only repeat."""
        children = []
        for child in parent:
            if not child.tag.endswith("}include"):
                children.append(child)
            elif href := child.get("href"):
                top = self._load(companion(self._origins[child][1], href).resolve())
                pointer = re.fullmatch(r"xpointer\((.*)\)", child.get("xpointer", "xpointer(/*)"))
                if pointer is None:
                    raise Unreadable("it has an inclusion that isn't of the form xpointer(path).")
                children += _select(top, pointer[1])
        return children

    def _target(self, element: ET.Element) -> ET.Element:
        seen = set()
        while (reference := element.get("Reference")) is not None:
            if element in seen:
                raise Unreadable("its references go round in a circle. Save it again.")
            seen.add(element)
            xpath = (element.text or "") if reference == "XML" else reference
            element = _select(self._origins[element][0], xpath)[0]
        return element

    def find(self, parent: ET.Element, tag: str) -> list[ET.Element]:
        return [self._target(child) for child in self._children(parent) if child.tag == tag]

    def grids(self) -> list[ET.Element]:
        """Return the grids that have a topology, at any depth."""
        elements, seen = [self._top], {self._top}
        for element in elements:
            for child in self._children(element):
                if child not in seen:
                    seen.add(child)
                    elements.append(child)
        return [e for e in elements if e.tag == "Grid" and self.find(e, "Topology")]

    def arrays(self, parent: ET.Element) -> list[np.ndarray]:
        return [self._array(item) for item in self.find(parent, "DataItem")]

    def _array(self, item: ET.Element) -> np.ndarray:
        text, form = (item.text or "").strip(), item.get("Format", "XML")
        if (kind := item.get("ItemType", "Uniform")) != "Uniform" or form not in ("HDF", "XML"):
            raise Unreadable(f"it has {kind} {form} data. Save it as Uniform HDF or XML data.")
        shape = [int(size) for size in item.attrib["Dimensions"].split()]
        if form == "HDF":
            file, _, name = text.rpartition(":")
            values = self._dataset(companion(self._origins[item][1], file), name, math.prod(shape))
        else:
            values = numbers(text.encode())
        if values.size != math.prod(shape) or min(shape) < 0:
            raise ValueError(f"an item has {values.size} numbers for the dimensions {shape}")
        return values.reshape(shape)
