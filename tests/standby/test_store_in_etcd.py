"""The election, the fence and the store, on a real etcd and without a controller."""

import random
import threading
from contextlib import closing
from dataclasses import replace

import pytest

from cvsap_ryu.control.errors import StorageError
from cvsap_ryu.control.spec import MulticastSpec
from cvsap_ryu.control.state.record import Record
from cvsap_ryu.control.storage.sqlite import SqliteStore
from cvsap_ryu.errors import InputError
from cvsap_ryu.lab import wait_until
from cvsap_ryu.lab.etcd import EtcdMember
from cvsap_ryu.lab.sandbox import FOLDER, Sandbox
from cvsap_ryu.network.avoid import Avoid
from cvsap_ryu.standby import layout
from cvsap_ryu.standby.copying import copy_store
from cvsap_ryu.standby.election import (
    HEAD,
    LEADER,
    STORE,
    DeposedError,
    bid,
    campaign,
    put,
    read_standing,
    revoke,
)
from cvsap_ryu.standby.etcd import Access, Etcd, EtcdError
from cvsap_ryu.standby.mirror import Mirror
from cvsap_ryu.standby.store import EtcdStore
from tests.e2e.support import CVSAP, require_lab
from tests.support.fake_network import grid_links
from tests.support.sim_clock import SimClock
from tests.support.world import World

SPEC = MulticastSpec(mode="multicast", root="10.0.0.1", group="239.1.1.1", igmp=True)
DRAINS = Avoid.model_validate({"switches": [4], "links": [{"from": 1, "to": 2, "to_port": 3}]})
QUICK_START = ("--heartbeat-interval=20", "--election-timeout=200")


def record(serial, **fields):
    return Record(f"r{serial}", serial, SPEC, ("10.0.0.2",), **fields)


def answers(etcd):
    try:
        return read_standing(etcd)
    except EtcdError:
        return None


@pytest.fixture(scope="module")
def sandbox():
    require_lab("etcd")
    with Sandbox() as inside:
        EtcdMember(inside, 0, 1).start(*QUICK_START)
        yield inside


@pytest.fixture
def etcd(sandbox, request):
    """Its first URL leads nowhere, and each test has a prefix of its own."""
    with sandbox.network():
        client = Etcd(Access(["127.0.0.1:2", "http://127.0.1.1:2379"], f"/{request.node.name}"))
        wait_until(lambda: answers(client), "etcd")
        yield client
        client.close()


def elect(etcd):
    return campaign(etcd, read_standing(etcd), "http://me", seconds=60)


def store_of(tenure):
    return EtcdStore(SimClock(), tenure, Mirror(tenure.etcd))


def save(store, **changes):
    store.commit(**changes)
    store.wait_until_stored()


def test_one_leads_at_a_time_and_its_predecessor_writes_nothing(etcd):
    vacant = read_standing(etcd)
    first = elect(etcd)
    old_store, installed = store_of(first), []
    save(old_store, saved=[record(2)])
    assert campaign(etcd, vacant, "http://rival") is None
    revoke(etcd, read_standing(etcd).leader.lease)
    assert campaign(etcd, vacant, "http://out-of-date") is None
    second = elect(etcd)
    assert second.generation > first.generation

    assert first.is_certain, "as after a freeze, it has not noticed"
    old_store.commit(saved=[record(3)], deleted=[record(2)])
    old_store.once_stored(lambda: installed.append("a rule"))
    with pytest.raises(StorageError, match="no longer leads"):
        old_store.wait_until_stored()
    with pytest.raises(DeposedError):
        first.outrank(second.generation)
    assert (store_of(second).take_records(), installed) == ([record(2)], [])


def test_a_write_that_was_delayed_cannot_undo_a_later_one(etcd):
    tenure = elect(etcd)
    tenure.write([put(etcd, "value", b"old")])
    tenure.write([put(etcd, "value", b"new")])
    tenure.writes -= 2
    with pytest.raises(EtcdError, match="overtaken"):
        tenure.write([put(etcd, "value", b"old")])
    assert Mirror(etcd).pairs["value"] == b"new"


def replace_contents(etcd, pairs):
    """As a restore does, behind the leader's back."""
    etcd.call("kv/deleterange", etcd.key(""), 5)
    puts = [put(etcd, pair.key, pair.value, pair.lease) for pair in pairs]
    etcd.call("kv/txn", {"success": puts}, 5)


def older(now, before):
    return before


def without_requests(now, before):
    return [pair for pair in now if not pair.key.startswith(layout.REQUESTS)]


def only_the_leader(now, before):
    return [pair for pair in now if pair.key == LEADER]


def another_store(now, before):
    values = {STORE: b"another", HEAD: b"%020d 1" % 10**6}
    return [pair._replace(value=values.get(pair.key, pair.value)) for pair in before]


@pytest.mark.parametrize(
    ("loss", "is_idle"),
    [
        *((loss, True) for loss in (older, without_requests, only_the_leader, another_store)),
        *((loss, False) for loss in (older, only_the_leader, another_store)),
    ],
)
def test_the_leader_writes_again_what_etcd_has_lost(etcd, loss, is_idle):
    clock, tenure = SimClock(), elect(etcd)
    store = EtcdStore(clock, tenure, Mirror(etcd))
    save(store, saved=[record(2), record(3)])
    before = etcd.read("", 5)[0]
    save(store, drains=DRAINS)
    save(store, saved=[record(3, repairs=1), record(4), record(5)], deleted=[record(2), record(5)])
    replace_contents(etcd, loss(etcd.read("", 5)[0], before))
    if is_idle:
        clock.run(1)
        store.check()
        clock.run(1)
    else:
        save(store, saved=[record(4)])
    assert Mirror(etcd).memory() == (tenure.mark, [record(3, repairs=1), record(4)], 5, DRAINS)
    assert (store.condition.error, store.condition.rewrites) == (None, 1)


def test_a_key_of_the_same_revision_does_not_make_a_second_leader(etcd):
    """Every fresh etcd gives its first leader the same revision."""
    first = elect(etcd)
    replace_contents(etcd, [])
    second = elect(etcd)
    first.revision = second.revision
    with pytest.raises(DeposedError):
        first.write([put(etcd, "value", b"first")])
    second.write([])
    assert (first.is_certain, second.is_certain) == (False, True)


def test_a_leader_gives_way_to_one_who_remembers_more(etcd, tmp_path):
    clock, tenure = SimClock(), elect(etcd)
    store = EtcdStore(clock, tenure, Mirror(etcd))
    for write, is_lost in ((tenure.writes, False), (tenure.writes + 1, True)):
        bid(etcd, tenure.mark._replace(write=write))
        store.check()
        clock.run(1)
        assert tenure.is_lost == is_lost
    with pytest.raises(InputError, match="writing again"):
        copy_store(etcd.access, tmp_path)


@pytest.mark.parametrize("deleted", ["", "data/"])
def test_a_mirror_does_not_copy_a_loss(etcd, deleted):
    save(store_of(elect(etcd)), saved=[record(2)])
    mirror = Mirror(etcd)
    mirror.decode()
    etcd.call("kv/deleterange", etcd.key(deleted), 5)
    etcd.call("kv/deleterange", etcd.key(""), 5)
    mirror.follow()
    assert mirror.records() == [record(2)]


def test_a_password_before_auth_enable_is_named_and_no_bar(etcd, caplog):
    with closing(Etcd(replace(etcd.access, user="root", password="early"))) as early:
        assert elect(early)
    assert caplog.text.count("auth enable") == 1


def test_a_gateway_that_is_off_is_named(sandbox):
    url, peer = "http://127.0.0.1:3379", "http://127.0.0.1:3380"
    settings = f"data-dir: {FOLDER}/plain\nlisten-client-urls: {url}\nlisten-peer-urls: {peer}\n"
    sandbox.file("etcd.yaml").write_text(f"{settings}advertise-client-urls: {url}\n")
    server = sandbox.start("etcd", "--config-file", f"{FOLDER}/etcd.yaml", log="plain.log")
    wait_until(lambda: "serving insecure client requests" in server.output(), "etcd")
    with sandbox.network(), pytest.raises(EtcdError, match="enable-grpc-gateway: true"):
        read_standing(Etcd(Access([url])))
    server.kill()


def test_rules_wait_for_their_records(etcd):
    store, seen = store_of(elect(etcd)), []
    store.commit(saved=[record(2)])
    store.once_stored(lambda: seen.append(Mirror(etcd).request_count))
    assert seen == []
    store.wait_until_stored()
    assert seen == [1]


def test_a_large_commit_is_one_stroke_and_its_parts_do_not_pile_up(etcd):
    store = store_of(elect(etcd))
    huge = record(2, failure=random.Random(0).randbytes(2_000_000).hex())
    many = [record(serial) for serial in range(3, 1003)]
    save(store, saved=[huge, *many])
    assert Mirror(etcd).records() == [huge, *many]
    assert len({pair.modified for pair in etcd.read("data/", 5)[0]}) == 1
    parts = len(etcd.read("parts/", 5)[0])
    assert parts > 3

    save(store, saved=[huge := replace(huge, repairs=1)], deleted=many)
    assert (Mirror(etcd).records(), len(etcd.read("parts/", 5)[0])) == ([huge], parts)
    save(store, saved=[record(2)])
    assert (etcd.read("parts/", 5)[0], Mirror(etcd).last_serial()) == ([], 1002)


def test_a_mirror_follows_every_change(etcd, sandbox):
    store = store_of(elect(etcd))
    save(store, saved=[record(2), record(3)])
    mirror = Mirror(etcd)
    mirror.decode()

    def follow():
        with sandbox.network():
            mirror.follow()

    save(store, saved=[record(3, repairs=1)])
    (thread := threading.Thread(target=follow, daemon=True)).start()
    save(store, saved=[record(4)], deleted=[record(2)])
    wait_until(lambda: mirror.revision == read_standing(etcd).revision, "the watch")
    mirror.stop()
    thread.join(5)
    assert not thread.is_alive()
    assert mirror.records() == [record(3, repairs=1), record(4)]


@pytest.mark.parametrize(
    ("value", "complaint"),
    [(b"99:x", "newer release"), (b"2:x", "damaged"), (b"2:+a/ 2", "damaged")],
)
def test_what_cannot_be_read_is_named(etcd, value, complaint):
    elect(etcd).write([put(etcd, layout.request_key(7), value)])
    with pytest.raises(InputError, match=f"000007 in etcd .*{complaint}"):
        Mirror(etcd).records()


def test_a_store_goes_into_etcd_and_comes_back_whole(etcd, sandbox, tmp_path):
    world = World(tmp_path / "original", grid_links(2, 2))
    *_, last = (world.request(1, [3, 4], group=f"239.1.1.{n}", protect=True) for n in range(3))
    world.settle()
    world.controller.delete(last.id)
    world.store.commit(drains=DRAINS)
    world.kill()

    def copy(source, target):
        flags = ("--etcd-prefix", etcd.access.prefix)
        return sandbox.run(*CVSAP, "store", "copy", str(source), str(target), *flags)

    assert copy(tmp_path / "original", "http://127.0.1.1:2379") == "Copied 2 requests.\n"
    with pytest.raises(InputError, match="holds 2 requests already"):
        copy_store(tmp_path / "original", etcd.access)
    elect(etcd)
    with pytest.raises(InputError, match="http://me leads"):
        copy_store(tmp_path / "original", etcd.access)
    with pytest.raises(InputError, match="no controller has ever used"):
        copy_store(replace(etcd.access, prefix="/slip"), tmp_path / "backup")
    assert copy_store(etcd.access, tmp_path / "backup") == 2
    original, backup = (SqliteStore(tmp_path / name) for name in ("original", "backup"))
    records = backup.take_records()
    assert all(each.current for each in records) and backup.drains == DRAINS
    assert (records, backup.last_serial()) == (original.take_records(), records[-1].serial + 1)


@pytest.mark.parametrize(
    ("access", "complaint"),
    [
        (Access(["ftp://user:secret@a"]), "must look like"),
        (Access(["a:port"]), "must look like"),
        (Access(["a"], user="me"), "go together"),
        (Access(["http://a"], ca_file="ca.pem"), "https"),
        (Access(["https://a"], ca_file="absent.pem"), "absent.pem"),
    ],
)
def test_a_bad_setting_is_named(access, complaint):
    with pytest.raises(InputError, match=complaint) as refusal:
        Etcd(access)
    assert "secret" not in str(refusal.value)
