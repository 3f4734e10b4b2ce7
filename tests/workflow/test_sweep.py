import csv
import json
import resource
import shutil
import signal

import numpy as np
import pytest
import scipy.io
from support import DATA, random_system

import lsmor
from lsmor.errors import Terminated
from lsmor.workflow.sweep import store, work

QUICK = {"samples": 6, "steps": 4, "engine": "scipy"}
pytestmark = pytest.mark.filterwarnings("ignore::lsmor.LsmorWarning")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path / "out"


@pytest.fixture
def reductions(monkeypatch):
    """The order of each reduction that ran."""
    orders = []

    def counted(system, **arguments):
        orders.append(arguments["order"])
        return lsmor.reduce(system, **arguments)

    monkeypatch.setattr(work, "reduce", counted)
    return orders


def heat(**arguments):
    return lsmor.sweep("heat", "out", **{"n": 16, **QUICK, **arguments})


def column(table, name):
    return [row[name] for row in table.rows]


@pytest.mark.parametrize("more", [{}, {"split": True}, {"sampler": "subspace"}])
def test_rows_are_those_of_reduce_and_validate(folder, reductions, more):
    table = heat(n=36, vary={"hurst": np.array([0.5, 0.7]), "order": [2, 3]}, **more)
    assert reductions == [3, 3] and table.parameters == ["hurst", "order"]
    assert json.loads((folder / "results.json").read_text())["rows"] == table.rows
    lines = list(csv.DictReader((folder / "results.csv").read_text().splitlines()))
    for row, line in zip(table.rows, lines, strict=True):
        system = lsmor.models.heat(36, row["hurst"])
        rom = lsmor.reduce(system, order=row["order"], **QUICK, **more)
        wanted = lsmor.validate(system, rom, engine="scipy")
        found = [row[key] for key in ("relative_error", "interval_low", "interval_high")]
        np.testing.assert_allclose(found, [wanted.relative_error, *wanted.interval], rtol=1e-2)
        assert lsmor.load(folder / row["model"]).order == row["reduced_order"] == rom.order
        assert list(line) == list(row) and float(line["relative_error"]) == found[0]


def test_a_rerun_does_only_what_is_missing(folder, reductions):
    first = heat(vary={"hurst": [0.6, 0.7]}, order=[2, 3])
    again = heat(vary={"hurst": [0.6, 0.7]}, order=[2, 3], memory_limit="1GiB")
    assert (first.computed, again.computed, again.rows) == (4, 0, first.rows)
    (folder / first.rows[1]["model"]).write_bytes(b"cut")
    reductions.clear()
    # A lower order needs no sampling.
    wider = heat(vary={"hurst": [0.6, 0.7, 0.8]}, order=[1, 2, 3])
    assert wider.computed == 6 and reductions == [3, 3]
    assert wider.rows[2]["relative_error"] == first.rows[1]["relative_error"]
    assert heat(vary={"hurst": [0.6]}, order=[2, 3], seed=1).computed == 2
    assert heat(vary={"hurst": [0.6]}, order=[2, 3], **{"validate.samples": 7}).computed == 2
    assert heat(vary={"hurst": [0.6]}, order=[2, 3]).rows == wider.rows[1:3]


def test_changed_files_are_noticed_and_moved_ones_are_not(tmp_path):
    system, home = random_system(6, mass=False), tmp_path / "home"
    home.mkdir()
    for name in "ABC":
        scipy.io.mmwrite(home / f"plant.{name}.mtx", getattr(system, name))
    scipy.io.mmwrite(home / "driver.mtx", system.N[0])
    (home / "u.csv").write_text("0,1\n1,2\n")
    (home / "case.toml").write_text(
        '[model]\nfile = "plant.A.mtx"\nnoise = "driver.mtx"\n[input]\nu = "u.csv"\n'
        "[sweep]\norder = [2]\n"
    )

    def run():
        table = lsmor.sweep(home / "case.toml", "out", **QUICK)
        assert column(table, "status") == ["ok"]
        return table.computed

    assert run() == 1
    home = home.rename(tmp_path / "moved")
    assert run() == 0
    for name, matrix in (("plant.C.mtx", 2 * system.C), ("driver.mtx", system.N[1])):
        scipy.io.mmwrite(home / name, matrix)
        assert (run(), run()) == (1, 0)
    (home / "u.csv").write_text("0,1\n1,3\n")
    assert run() == 1


def test_what_a_function_reads_is_noticed_too():
    state = {"noise": 0.3, "rate": 1.0}

    def build(size):
        return random_system(size, noise=state["noise"])

    def run():
        vary = {"size": [5], "hurst": [0.6, 0.8]}
        return lsmor.sweep(build, "out", vary=vary, order=2, u=lambda t: state["rate"] + t, **QUICK)

    table = run()
    assert [lsmor.load(table.folder / row["model"]).system.hurst for row in table.rows] == [
        0.6,
        0.8,
    ]
    assert run().computed == 0
    for key in state:
        state[key] /= 2
        assert (run().computed, run().computed) == (2, 0)
    noise = state.pop("noise")
    assert column(run(), "error") == ["KeyError: 'noise'"] * 2
    state["noise"] = noise
    assert (run().computed, column(run(), "status")) == (0, ["ok", "ok"])


def test_a_failed_case_is_recorded_and_tried_again(tmp_path):
    cases = [{"file": "absent.npz"}, {"horizon": np.inf}, {}]
    with pytest.warns(lsmor.LsmorWarning, match="2 of 3 rows failed"):
        table = lsmor.sweep(case_of("heat"), "out", cases=cases, order=2, **QUICK)
    assert column(table, "status") == ["failed", "failed", "ok"]
    assert "absent.npz" in table.rows[0]["error"] and "diverge" in table.rows[1]["error"]
    np.savez("absent.npz", A=-np.diag([1.0, 2, 3]), B=np.ones((3, 1)))
    table = lsmor.sweep(case_of("heat"), "out", cases=cases, order=2, **QUICK)
    assert column(table, "status") == ["ok", "failed", "ok"] and table.computed == 2


def case_of(name):
    with open("case.toml", "w") as file:
        file.write(f'[model]\nname = "{name}"\n[reduce]\nmethod = "state"\n')
    return lsmor.read_case("case.toml")


def test_a_failed_validation_keeps_the_models(folder):
    short = {"times": [0, 1], "values": [0, 1]}
    (row,) = heat(order=2, u=short, **{"validate.horizon": 2}).rows
    assert row["status"] == "failed" and "covers the times" in row["error"]
    assert lsmor.load(folder / row["model"]).order == 2


def test_a_model_that_cannot_be_written_fails_its_case_only(folder):
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, before[1]))
    try:
        table = heat(vary={"hurst": [0.6, 0.7]}, order=2)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
    assert ["too large" in error for error in column(table, "error")] == [True, True]
    assert not list((folder / "models").iterdir())
    assert column(heat(vary={"hurst": [0.6, 0.7]}, order=2), "status") == ["ok", "ok"]


def test_lists_combine_with_the_grid(reductions):
    cases = [
        {"name": "a"},
        {"name": "b", "hurst": 0.9, "order": [1, 30]},
        {"tol": 0.5, "hurst": 0.6},
    ]
    table = heat(vary={"hurst": [0.6, 0.7], "order": [2]}, cases=cases)
    assert column(table, "case") == ["a, hurst=0.6", "a, hurst=0.7", "b", "b", "tol=0.5, hurst=0.6"]
    assert column(table, "order")[:4] == [2, 2, 1, 30] and reductions == [2, 2, 30, None]
    assert table.rows[3]["reduced_order"] <= 16 and "rank" in table.rows[3]["warnings"]
    assert table.rows[4]["order"] == table.rows[4]["reduced_order"] >= 1


def test_names_stay_text(folder, tmp_path):
    names = ["<script>", "=1+1", "../x", "/", "a" * 400, 'q",\n\0\udc80', "A", "a"]
    cases = [{"name": name} for name in names]
    table = heat(n=4, cases=cases, order=1, enabled=False)
    assert column(table, "case") == names and set(column(table, "status")) == {"ok"}
    assert list(tmp_path.iterdir()) == [folder]
    models = {f"models/{path.name}" for path in (folder / "models").iterdir()}
    assert models == set(column(table, "model")) and len(set(map(str.lower, models))) == len(names)
    with open(folder / "results.csv", newline="") as file:
        assert [line["case"] for line in csv.DictReader(file)][:3] == ["<script>", "'=1+1", "../x"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"vary": {"hurts": [0.6]}}, "Did you mean 'hurst'"),
        ({"vary": {"hurst": [0.6, 1.5]}}, "hurst is 1.5"),
        ({"vary": {"hurst": 0.6}}, "give a list"),
        ({"vary": {"hurst": []}}, "give a list"),
        ({"vary": {"damping": [1]}}, "does not apply"),
        ({"vary": {"n": [4]}}, "both varied and fixed"),
        ({"vary": {"run.grid": ["1x1"]}}, "cannot differ"),
        ({"vary": dict.fromkeys(("seed", "noise"), range(1, 1000))}, "split it"),
        ({"grid": {"hurst": [0.6]}}, "vary="),
        ({"cases": [{"name": "wave"}]}, "model.name"),
        ({"cases": {"hurst": 0.6}}, "give a list"),
        ({"order": None}, "Neither order nor tol"),
        ({"task": 2, "tasks": 2}, "count from 0"),
        ({"task": 0}, "give both"),
        ({"ranks_per_case": 2}, "multiple of 2"),
    ],
)
def test_bad_input_is_refused_before_any_work(folder, arguments, message):
    with pytest.raises(lsmor.InputError, match=message):
        heat(**{"order": 2, **arguments})
    assert not folder.exists()


def test_a_functions_parameters_are_checked():
    for vary, message in (({"sise": [4]}, "Did you mean 'size'"), ({}, "missing.*'size'")):
        with pytest.raises(lsmor.InputError, match=message):
            lsmor.sweep(lambda size: None, "out", vary=vary, order=2)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("results.csv", "mine"),
        ("results.json", "{}"),
        ("results.json", '{"format": "lsmor sweep", "version": 2}'),
    ],
)
def test_other_results_are_not_replaced(folder, name, text):
    folder.mkdir()
    (folder / name).write_text(text)
    with pytest.raises(lsmor.InputError, match="another folder"):
        heat(order=2)
    assert (folder / name).read_text() == text


def test_a_sweep_of_version_1_goes_on_and_survives_damage(folder):
    shutil.copytree(DATA / "sweep_v1", folder)
    stored = json.loads((folder / "results.json").read_text())

    def run():
        return heat(n=4, vary={"diffusivity": [0.2, -1]}, order=1)

    assert run().rows[0] == stored["rows"][0] and list(run().rows[1]) == list(stored["rows"][1])
    record = next((folder / "records").glob("*r1.json"))
    whole = json.loads(record.read_text())
    for damage in (
        "",
        "[]",
        json.dumps({**whole, "model": 3}),
        json.dumps({**whole, "version": 2}),
    ):
        for path in (record, folder / "results.json"):
            path.write_text(damage if path == record else "{")
        row = run().rows[0]
        assert row["relative_error"] == pytest.approx(stored["rows"][0]["relative_error"], 1e-6)


def test_sigterm_stops_a_sweep_and_a_changed_function_drops_its_checkpoint(folder):
    def build(noise, signalled=True):
        if signalled and noise == 0.2:
            signal.raise_signal(signal.SIGTERM)
        return random_system(5, noise=noise, seed=int(signalled and noise == 0.2))

    options = {"vary": {"noise": [0.1, 0.2, 0.3]}, "order": 2, "checkpoint_interval": 9, **QUICK}
    with pytest.raises(Terminated):
        lsmor.sweep(build, "out", **options)
    rows = json.loads((folder / "results.json").read_text())["rows"]
    assert [row["status"] for row in rows] == ["ok", "pending", "pending"]
    assert len(list(folder.glob("checkpoints/*"))) == 1
    table = lsmor.sweep(lambda noise: build(noise, False), "out", **options)
    assert table.computed == 2 and column(table, "status") == ["ok"] * 3
    assert not list(folder.glob("checkpoints/*"))


def test_a_task_that_ends_during_anothers_write_stays_in_the_table(folder, monkeypatch):
    write, options = store._write_json, {"vary": {"hurst": [0.6, 0.7]}, "order": 2, "tasks": 2}

    def overtaken(path, data):
        if [row["status"] for row in data.get("rows", ())] == ["ok", "pending"]:
            monkeypatch.undo()
            lsmor.sweep("heat", folder, n=16, **QUICK, **options, task=1)
        write(path, data)

    monkeypatch.setattr(store, "_write_json", overtaken)
    assert heat(**options, task=0).computed == 1
    assert "pending" not in (folder / "results.csv").read_text()
