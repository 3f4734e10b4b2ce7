"""Make the meshes in this folder: python meshes/make.py [FOLDER]."""

import sys
from pathlib import Path

import meshio
import numpy as np
import skfem
from skfem.io.meshio import to_meshio

FACETS = {"triangle": "line", "quad": "line", "tetra": "triangle"}


def square():
    """[0, π]² in triangles, with the paper's heater."""
    side = np.linspace(0, np.pi, 17)

    def heater(p):
        return abs(p - np.pi / 2).max(axis=0) < np.pi / 4

    regions = {"heater": heater, "surround": lambda p: ~heater(p)}
    parts = {
        "left": lambda p: np.isclose(p[0], 0),
        "right": lambda p: np.isclose(p[0], np.pi),
        "bottom": lambda p: np.isclose(p[1], 0),
        "top": lambda p: np.isclose(p[1], np.pi),
    }
    return skfem.MeshTri.init_tensor(side, side), regions, parts


def lshape():
    """[-1, 1]² without its upper right quarter, in triangles."""
    regions = {
        "corner": lambda p: (p < 0).all(axis=0),
        "east_arm": lambda p: p[0] > 0,
        "north_arm": lambda p: p[1] > 0,
    }

    def notch(p):
        return (p > -1e-9).all(axis=0) & np.isclose(p.min(axis=0), 0)

    return (
        skfem.MeshTri.init_lshaped().refined(3),
        regions,
        {"notch": notch, "rim": lambda p: ~notch(p)},
    )


def plate():
    """[-1, 1]² with a hole of radius 0.3, in rings of quadrilaterals."""
    rays, rings = 32, 9
    angles = 2 * np.pi * np.arange(rays) / rays
    circle = np.array([np.cos(angles), np.sin(angles)])
    inner, outer = 0.3 * circle, circle / abs(circle).max(axis=0)
    points = np.hstack([inner + s**1.3 * (outer - inner) for s in np.linspace(0, 1, rings)])
    ring, ray = np.indices((rings - 1, rays)).reshape(2, -1)
    first, second = ring * rays + ray, ring * rays + (ray + 1) % rays
    mesh = skfem.MeshQuad(points, np.array([first, first + rays, second + rays, second]))
    regions = {"collar": lambda p: ring < 3, "sheet": lambda p: ring >= 3}
    parts = {"hole": lambda p: np.hypot(*p) < 0.5, "edge": lambda p: np.hypot(*p) > 0.5}
    return mesh, regions, parts


def heat_sink():
    """A base of 2.5 × 1 × 0.25 under three fins of height 0.75, in tetrahedra."""
    axes = [np.linspace(0, length, int(4 * length) + 1) for length in (2.5, 1, 1)]
    block = skfem.MeshTet.init_tensor(*axes)
    mesh = block.restrict(block.elements_satisfying(lambda p: (p[2] < 0.25) | (p[0] % 1 < 0.5)))

    def chip(p):
        return np.isclose(p[2], 0) & (abs(p[0] - 1.25) < 0.5) & (abs(p[1] - 0.5) < 0.25)

    regions = {"base": lambda p: p[2] < 0.25, "fins": lambda p: p[2] > 0.25}
    return mesh, regions, {"chip": chip, "air": lambda p: ~np.isclose(p[2], 0)}


def write(path, mesh, regions, parts):
    """Gmsh 2.2 text, with a physical group for each region and boundary part."""
    cells = to_meshio(mesh, encode_cell_data=False).cells[0]
    groups = {
        name: (FACETS[cells.type], mesh.facets.T[mesh.facets_satisfying(test, True)])
        for name, test in parts.items()
    }
    groups |= {
        name: (cells.type, cells.data[mesh.elements_satisfying(test)])
        for name, test in regions.items()
    }
    tags = [np.full(len(nodes), tag) for tag, (_, nodes) in enumerate(groups.values(), 1)]
    names = {name: [tag, mesh.dim() - (name in parts)] for tag, name in enumerate(groups, 1)}
    result = meshio.Mesh(
        np.pad(mesh.p.T, ((0, 0), (0, 3 - mesh.dim()))).round(14) + 0.0,
        list(groups.values()),
        cell_data={"gmsh:physical": tags, "gmsh:geometrical": tags},
        field_data=names,
    )
    meshio.gmsh.write(path, result, fmt_version="2.2", binary=False, float_fmt=".15g")


if __name__ == "__main__":
    folder = Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent
    for make in (square, lshape, plate, heat_sink):
        write(folder / f"{make.__name__}.msh", *make())
