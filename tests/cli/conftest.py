import json
from types import SimpleNamespace

import pytest
import scipy.io
from support import random_system

from lsmor.cli import main


def refuse(word):
    raise ValueError(f"{word} is not JSON")


@pytest.fixture
def cli(capfd, tmp_path, monkeypatch):
    """Run a command line in this process, in an empty folder. Words split at spaces."""
    monkeypatch.chdir(tmp_path)

    def run(line, *more, status=0):
        returned = main([*line.split(), *map(str, more)])
        out, err = capfd.readouterr()
        assert returned == status, err
        assert "Traceback" not in err or "--verbose" in line
        data = json.loads(out, parse_constant=refuse) if "--json" in line else None
        return SimpleNamespace(out=out, err=err, data=data)

    return run


@pytest.fixture
def plant(tmp_path):
    """A small noisy system, which is also in plant.mat."""
    system = random_system(10, hurst=0.5, drivers=1)
    matrices = {name: getattr(system, name) for name in ("A", "B", "C", "X0", "E")}
    scipy.io.savemat(tmp_path / "plant.mat", {**matrices, "N": system.N[0]})
    return system


@pytest.fixture
def rom(cli, plant):
    """The result of a quick reduction of the plant to rom.h5."""
    return cli("reduce plant.mat --order 4 --samples 20 --steps 10 -o rom.h5 --json").data
