"""What was stored opens whole, and what cannot be read is never overwritten."""

import json
import resource
import shutil
import sqlite3
from contextlib import closing, contextmanager
from pathlib import Path

import pytest

from cvsap_ryu.control.errors import StorageError
from cvsap_ryu.control.storage.head_start import HeadStart
from cvsap_ryu.control.storage.sqlite import SqliteStore
from cvsap_ryu.control.storage.sqlite_file import FILE_NAME, RECORD, read
from cvsap_ryu.errors import InputError
from cvsap_ryu.standby.copying import copy_store
from tests.support.fake_network import grid_links, ip
from tests.support.world import GROUP, World

VERSION_1 = Path(__file__).with_name("store_version_1.sql")
VERSION_2 = Path(__file__).with_name("store_version_2.sql")


@pytest.fixture
def stored(tmp_path):
    with closing(sqlite3.connect(tmp_path / FILE_NAME)) as database:
        database.executescript(VERSION_1.read_text())
    return tmp_path / FILE_NAME


def test_a_version_1_store_opens_whole_and_its_trees_work(stored):
    world = World(stored.parent, grid_links(3, 3))
    world.start_agent(ip(5))
    world.settle(5)
    multicast, aggregation, failed = world.controller.requests.values()
    assert [each.record.repairs for each in (multicast, aggregation)] == [0, 0]
    assert (multicast.record.idempotency_key, multicast.spec.protect) == ("first", True)
    assert world.net.send(ip(1), GROUP).receivers == {ip(3): 1, ip(7): 1, ip(9): 1}
    assert world.net.send(ip(6), ip(1)).agents == [ip(5)]
    assert failed.record.failure.startswith("infeasible")
    assert world.request(4, [5]).record.serial > failed.record.serial
    world.kill()


def rows_of(path):
    with closing(sqlite3.connect(path)) as database:
        version = database.execute("PRAGMA user_version").fetchone()[0]
        return version, [
            json.loads(row) for (row,) in database.execute("SELECT record FROM requests")
        ]


def is_within(old, new):
    if isinstance(old, dict):
        return all(name in new and is_within(old[name], new[name]) for name in old)
    if isinstance(old, list):
        return len(old) == len(new) and all(map(is_within, old, new))
    return old == new


def test_a_version_2_store_opens_whole_and_its_trees_work(tmp_path):
    with closing(sqlite3.connect(path := tmp_path / FILE_NAME)) as database:
        database.executescript(VERSION_2.read_text())
    version, rows = rows_of(path)
    for row, record in zip(rows, read(path)[0], strict=True):
        for tree in filter(None, (row["current"], *row["earlier"])):
            for derived in ("active_sites", "paths", "path_links", "reason", "late"):
                del tree["solution"][derived]
        assert is_within(row, json.loads(RECORD.dump_json(record)))

    world = World(tmp_path, grid_links(3, 3))
    world.start_agent(ip(5))
    world.settle(5)
    requests = list(world.controller.requests.values())
    assert [each.state for each in requests] == [*["active"] * 4, "failed", "active"]
    assert not any(each.record.repairs for each in requests)
    assert requests[2].partner == requests[3].id
    assert world.net.send(ip(1), GROUP).receivers == {ip(3): 1, ip(7): 1, ip(9): 1}
    assert world.net.send(ip(7), "239.3.0.1").receivers == {ip(3): 1, ip(9): 1}
    assert world.net.send(ip(6), ip(1)).agents == [ip(5)]
    assert world.request(4, [5]).record.serial == rows[-1]["serial"] + 2, "one was deleted"
    world.kill()
    assert (version, rows_of(path)[0]) == (2, 3)


def test_a_head_start_that_followed_changes_equals_one_from_scratch(world):
    followed = HeadStart(repr)

    def follow():
        world.settle()
        for record in world.store.take_records():
            followed.put(record)

    changed, replaced, _ = (world.request(root, [4], protect=True) for root in (1, 2, 3))
    follow()
    world.controller.delete(replaced.id)
    world.request(2, [1, 3])  # the same stream, so its gate takes the deleted one's place
    follow()
    world.controller.join(changed.id, ip(2))
    world.settle()
    fresh, records = HeadStart(), world.store.take_records()
    for each in (followed, fresh):
        assert len(each.take_requests(records, 0)) == 3
        assert each.ledger.used == world.ledger.used
    tables = [{n: table for n, table in h.entries.items() if table} for h in (followed, fresh)]
    assert tables[0] == tables[1] != {}
    for switch, table in tables[0].items():
        assert followed.encoded[switch] == {id(e): (e, repr(e)) for e in table.values()}


def execute(statement):
    def damage(path):
        with closing(sqlite3.connect(path, isolation_level=None)) as database:
            database.execute(statement)

    return damage


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (execute("PRAGMA user_version = 4"), "version 4, from a newer release"),
        (execute("PRAGMA application_id = 0"), "not a cvsap-ryu store"),
        (execute("UPDATE requests SET record = '{}'"), "damaged"),
        (execute("DROP TABLE requests"), "damaged"),
        (lambda path: path.write_bytes(b"not a database, but somebody's notes" * 9), "damaged"),
        (lambda path: path.write_bytes(b"x"), "damaged"),
        (lambda path: path.write_bytes(path.read_bytes()[:5000]), "damaged"),
    ],
)
def test_a_store_that_cannot_be_read_is_refused_and_left_alone(stored, damage, message):
    damage(stored)
    before = stored.read_bytes()
    with pytest.raises(InputError, match=message):
        SqliteStore(stored.parent)
    assert stored.read_bytes() == before


def test_two_controllers_cannot_share_a_store(stored):
    with closing(SqliteStore(stored.parent)), pytest.raises(InputError) as refusal:
        SqliteStore(stored.parent)
    assert str(refusal.value).endswith("in use by another controller")


def test_what_cannot_be_stored_is_not_accepted(world):
    request = world.settled(world.request(1, [2]))
    world.store.close()
    with pytest.raises(StorageError):
        world.request(2, [3])
    with pytest.raises(StorageError):
        world.controller.join(request.id, ip(3))
    assert [each.terminals for each in world.controller.requests.values()] == [[ip(2)]]


@contextmanager
def no_file_grows():
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (0, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def test_a_repair_that_could_not_be_saved_is_saved_later(world, caplog):
    request, store = world.settled(world.request(1, [2])), world.store
    caplog.set_level("CRITICAL")  # the log may be a file
    with no_file_grows():
        world.set_link(
            next(h for h in world.topology.hops if {p.switch for p in h} == {1, 2}), False
        )
        world.settle()
        store.check()
        with pytest.raises(StorageError, match="nothing was changed"):
            world.request(2, [3])
    assert "cannot be written" in store.condition.error
    assert [each.repairs for each in read(store.path)[0]] == [0]
    store.check()
    (saved,) = read(store.path).records
    assert (saved.repairs, saved.current) == (1, request.trees.current.blueprint)
    assert (store.condition.error, store.condition.rewrites) == (None, 0)


def test_a_store_in_use_can_be_backed_up(world, tmp_path_factory):
    world.settled(world.request(1, [2]))
    assert copy_store(world.store.path.parent, backup := tmp_path_factory.mktemp("backup")) == 1
    assert read(backup / FILE_NAME)[0] == world.store.take_records()
    world.store.check()
    assert world.store.condition.rewrites == 0


def replace_folder(path, older):
    shutil.rmtree(path.parent)
    shutil.copytree(older.parent, path.parent)


@pytest.mark.parametrize("is_noticed_by_a_call", [False, True])
@pytest.mark.parametrize(
    ("mishap", "is_kept"),
    [
        (lambda path, older: path.unlink(), False),
        (lambda path, older: shutil.rmtree(path.parent), False),
        (lambda path, older: shutil.copy(older, path), True),
        (lambda path, older: older.rename(path), True),
        (replace_folder, True),
    ],
)
def test_a_file_that_is_lost_under_a_controller_is_written_again(
    tmp_path, mishap, is_kept, is_noticed_by_a_call
):
    world, older = World(tmp_path / "state", grid_links(2, 2)), tmp_path / "older" / FILE_NAME
    store, doomed = world.store, world.settled(world.request(1, [2]))
    copy_store(store.path.parent, older.parent)
    backup = older.read_bytes()
    world.controller.delete(doomed.id)
    ids = [world.settled(world.request(2, [3])).id]
    mishap(store.path, older)
    if is_noticed_by_a_call:
        ids.append(world.request(3, [4]).id)
    else:
        store.check()
    assert [each.id for each in read(store.path)[0]] == ids
    assert store.condition.rewrites == 1
    found = [each.read_bytes() for each in store.path.parent.glob("*.found-*")]
    assert found == [backup] * is_kept
    with pytest.raises(InputError, match="another controller"):
        SqliteStore(store.path.parent)
    world.restart()
    assert list(world.controller.requests) == ids
    world.kill()
