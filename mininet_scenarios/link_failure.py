"""A link fails under a stream: once repaired by the controller, once by the switches alone.

sudo .venv/bin/python mininet_scenarios/link_failure.py
"""

from cvsap_ryu.lab import Lab

SENDER, RECEIVER = "10.0.0.1", "10.0.0.3"


def subscribe(lab, group, protect):
    body = {"mode": "multicast", "root": SENDER, "terminals": [RECEIVER], "group": group}
    return lab.client.wait(lab.client.create({**body, "protect": protect})["id"])


def cut_under_stream(lab, group):
    with lab.stream(SENDER, group, [RECEIVER], rate=1000) as stream:
        stream.wait_for_delivery()
        lab.fabric.cut_link(2, 3)
        stream.wait_for_delivery()
    lab.fabric.restore_link(2, 3)
    got = stream.receptions()[RECEIVER]
    return f"{got.lost} packets lost, {got.longest_silence * 1000:.0f} ms of silence"


with Lab("ring:6") as lab:
    plain = subscribe(lab, "239.1.1.1", protect=False)
    print("Repaired by the controller:", cut_under_stream(lab, "239.1.1.1"))
    lab.client.delete(plain["id"])
    lab.wait_until_ready()

    subscribe(lab, "239.1.1.2", protect=True)
    lab.controller.kill()
    print("Protected, with the controller dead:", cut_under_stream(lab, "239.1.1.2"))
