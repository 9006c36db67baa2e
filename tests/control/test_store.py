"""What was stored opens whole, and what cannot be read is never overwritten."""

import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from cvsap_ryu.control.errors import StorageError
from cvsap_ryu.control.storage.sqlite import FILE_NAME, SqliteStore
from cvsap_ryu.errors import InputError
from tests.support.fake_network import grid_links, ip
from tests.support.world import GROUP, World

VERSION_1 = Path(__file__).with_name("store_version_1.sql")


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


def execute(statement):
    def damage(path):
        with closing(sqlite3.connect(path, isolation_level=None)) as database:
            database.execute(statement)

    return damage


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (execute("PRAGMA user_version = 3"), "version 3, from a newer release"),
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
    with closing(SqliteStore(stored.parent)), pytest.raises(InputError, match="another controller"):
        SqliteStore(stored.parent)


def test_what_cannot_be_stored_is_not_accepted(world):
    request = world.settled(world.request(1, [2]))
    world.store.close()
    with pytest.raises(StorageError):
        world.request(2, [3])
    with pytest.raises(StorageError):
        world.controller.join(request.id, ip(3))
    assert [each.terminals for each in world.controller.requests.values()] == [[ip(2)]]
