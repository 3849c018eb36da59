"""The schema keeps the released names, and stores every field of the classes that it writes."""

from dataclasses import fields, make_dataclass, replace

import h5py
import pytest

from hpcdmft.formats.data import LatticeData
from hpcdmft.result import Result, Timings
from hpcdmft.storage import checkpoint, quantities, schema
from tests.support.models import DATA

ROOTS = [
    *(("hamiltonian", own) for own in (schema.HOPPINGS, schema.K_POINTS, schema.DOS_TABLE, schema.LATTICE_DATA)),
    ("result", schema.RESULT),
    ("iterations/N", schema.ITERATION),
]
STORED_ELSEWHERE = {Result: {"iterations"}, LatticeData: {"up", "down"}}


def walk(path, own):
    yield path, own
    for name, inner in own.groups.items():
        yield from walk(f"{path}/{name}", inner)
    for name, inner in own.numbered.items():
        yield from walk(f"{path}/{name}_N", inner)


GROUPS = [pair for root in ROOTS for pair in walk(*root)]
DATASETS = {f"{path}/{name}" for path, own in GROUPS for name in own.datasets.split()}


def test_datasets_are_the_released_ones():
    """A new dataset gets a line in the list. A line is never changed or removed, since users' scripts rely on it."""
    assert set((DATA / "datasets.txt").read_text().split()) == DATASETS


@pytest.mark.parametrize(("path", "own"), GROUPS, ids=[own.record.__name__ for _, own in GROUPS])
def test_every_field_is_stored_once(path, own):
    stored = [own.attribute(name) for name in (*own.datasets.split(), *own.groups, *own.numbered)]
    assert sorted([*stored, *STORED_ELSEWHERE.get(own.record, ())]) == sorted(f.name for f in fields(own.record)), path


@pytest.mark.parametrize("name", ["INPUT", "RESULT", "ITERATION", "SPECTRA", "TRANSPORT"])
def test_registry_describes_the_datasets_and_no_others(name):
    registry = getattr(quantities, name)
    stored = {dataset for _, own in GROUPS if own.registry is registry for dataset in own.datasets.split()}
    assert all(quantities.describe(registry, dataset).units for dataset in stored)
    assert registry.keys() - stored <= {"settings"}  # the input's are at the top of the file


def test_renaming_or_adding_a_field_does_not_change_the_file(tmp_path):
    changed = make_dataclass("Changed", [("sampling", float), ("lattice", float), ("added", float, 0.0)])
    later = replace(schema.TIMINGS, record=changed, datasets="solver lattice", attributes={"solver": "sampling"})
    with h5py.File(tmp_path / "a.h5", "w") as file:
        later.write(file, changed(1.0, 2.0, 3.0))
        assert set(file) == {"solver", "lattice"}
        assert schema.TIMINGS.read(file) == Timings(solver=1.0, lattice=2.0)
        assert later.read(file) == changed(1.0, 2.0)


def test_checkpoint_stores_every_field_of_the_loops_state():
    for path, own in walk("checkpoint", checkpoint.CHECKPOINT):
        test_every_field_is_stored_once(path, own)
