"""Abaqus input files.

meshio gets the nodes and elements alone. It would put sets on the wrong block of elements, keep
only the last block of nodes or part of a set, and end a block at a comment.
"""

import io
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import meshio
import numpy as np


@dataclass(frozen=True)
class _Card:
    """A keyword line and its data lines. Sets of different scopes may share a name."""

    keyword: str
    options: dict[str, str]
    scope: int
    lines: list[str] = field(default_factory=list)


def read_abaqus(path: Path) -> meshio.Mesh:
    """The mesh with its element and node sets."""
    cards = _cards(path)
    nodes = [card for card in cards if card.keyword == "NODE" and card.lines]
    elements = [card for card in cards if card.keyword == "ELEMENT" and card.lines]
    text = ["*NODE", *(line for card in nodes for line in card.lines)]
    for card in elements:
        text += [f"*ELEMENT, TYPE={card.options['TYPE'].upper()}", *card.lines]
    mesh = meshio.read(io.StringIO("\n".join(text)), "abaqus")

    node_labels = [[int(line.partition(",")[0]) for line in card.lines] for card in nodes]
    every_node = [label for labels in node_labels for label in labels]
    if len(set(every_node)) < len(every_node):
        raise ValueError("node numbers repeat, as they do in several parts; merge the parts")
    element_labels = [
        [int(label) for label in _fields(card.lines)[:: 1 + block.data.shape[1]]]
        for card, block in zip(elements, mesh.cells, strict=True)
    ]
    for name, members in _sets(cards, "NODE", "NSET", node_labels).items():
        mesh.point_sets[name] = np.flatnonzero(np.isin(every_node, members))
    for name, members in _sets(cards, "ELEMENT", "ELSET", element_labels).items():
        mesh.cell_sets[name] = [np.flatnonzero(np.isin(own, members)) for own in element_labels]
    return mesh


def _cards(path: Path) -> list[_Card]:
    cards = [_Card("", {}, 0)]
    for line in _lines(path):
        if line.startswith("*"):
            keyword, options = _heading(line)
            cards.append(_Card(keyword, options, cards[-1].scope + keyword.startswith("END ")))
        else:
            cards[-1].lines.append(line)
    return cards


def _lines(path: Path) -> Iterator[str]:
    """The lines without comments, and with included files in their place."""
    for line in path.read_text("utf-8-sig", errors="replace").splitlines():
        line = line.strip().rstrip(", ")
        if not line or line.startswith("**"):
            continue
        keyword, options = _heading(line) if line.startswith("*") else ("", {})
        if keyword == "INCLUDE":
            name = options["INPUT"]
            yield from _lines(path.parent / name if (path.parent / name).exists() else Path(name))
        else:
            yield line


def _heading(line: str) -> tuple[str, dict[str, str]]:
    keyword, *pairs = (part.partition("=") for part in line[1:].split(","))
    options = {name.strip().upper(): value.strip(' "') for name, _, value in pairs}
    return keyword[0].strip().upper(), options


def _fields(lines: list[str]) -> list[str]:
    return [entry for part in ",".join(lines).split(",") if (entry := part.strip(' \t"'))]


def _sets(
    cards: list[_Card], item: str, kind: str, labels: list[list[int]]
) -> dict[str, list[int]]:
    """The labels in each set of this `kind`. `labels` has those of each card of `item`s."""
    blocks = iter(labels)
    first: dict[str, _Card] = {}
    sets: dict[str, list[int]] = {}
    for card in cards:
        if card.keyword not in (item, kind) or not card.lines:
            continue
        members = next(blocks) if card.keyword == item else list(_members(card, sets))
        if kind in card.options:
            key = card.options[kind].upper()
            if key not in first or first[key].scope != card.scope:
                first[key], sets[key] = card, []
            sets[key] += members
    return {first[key].options[kind]: members for key, members in sets.items()}


def _members(card: _Card, sets: dict[str, list[int]]) -> Iterator[int]:
    if "GENERATE" in card.options:
        for line in card.lines:
            start, last, *step = map(int, _fields([line]))
            yield from range(start, last + 1, *step)
        return
    for entry in _fields(card.lines):
        # An assembly puts the instance's name and a dot before a set or a label.
        key = entry.upper() if entry.upper() in sets else entry.upper().rpartition(".")[2]
        if not (key.isdecimal() or key in sets):
            raise ValueError(f"there is no set {entry}")
        yield from [int(key)] if key.isdecimal() else sets[key]
