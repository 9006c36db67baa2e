"""A lone controller whose state_dir is on a small disk of its own."""

from cvsap_ryu.lab import Lab, wait_until
from cvsap_ryu.lab.sandbox import FOLDER
from tests.e2e.support import CVSAP, assert_delivers, multicast, require_lab

STATE = f"{FOLDER}/state"


def test_a_controller_starts_on_a_full_disk_and_saves_once_there_is_room():
    require_lab()
    with Lab("line:2") as lab:
        run, request = lab.sandbox.run, multicast(lab, 1, [2])
        run(*CVSAP, "store", "copy", STATE, f"{FOLDER}/backup")
        lab.controller.kill()
        run("mount", "-t", "tmpfs", "-o", "size=1m", "small", STATE)
        run("cp", f"{FOLDER}/backup/requests.sqlite3", STATE)
        run("dd", "if=/dev/zero", f"of={STATE}/filler", check=False)
        lab.controller.start()
        lab.wait_until_ready()
        assert_delivers(lab, lab.client.wait(request["id"]))
        assert "disk is full" in lab.client.health()["store_error"]
        run("rm", f"{STATE}/filler")
        wait_until(lambda: lab.client.health()["status"] == "ok", "the store to take writes")
        multicast(lab, 2, [1])
        assert run(*CVSAP, "store", "copy", STATE, f"{FOLDER}/later") == "Copied 2 requests.\n"
        assert lab.client.health()["store_rewritten"] is None
