"""A link starts to drop a fifth of its frames, and the stream steps round it.

sudo .venv/bin/python mininet_scenarios/lossy_link.py
"""

import time

from cvsap_ryu.lab import Lab, wait_until

SENDER, RECEIVER, GROUP = "10.0.0.1", "10.0.0.2", "239.1.1.1"


def route(request):
    return " -> ".join(node.lstrip("0") for node in request["solution"]["paths"][0])


with Lab("ring:4") as lab:
    body = {"mode": "multicast", "root": SENDER, "terminals": [RECEIVER], "group": GROUP}
    first = lab.client.wait(lab.client.create(body)["id"])
    print("The stream takes", route(first))

    with lab.stream(SENDER, GROUP, [RECEIVER], rate=200) as stream:
        stream.wait_for_delivery()
        lab.fabric.drop_frames(1, 2, share=0.2)
        began = time.monotonic()
        wait_until(lambda: route(lab.client.request(first["id"])) != route(first), "the move", 30)
        print(f"It left the link after {time.monotonic() - began:.0f} s")
    print(stream.receptions()[RECEIVER].lost, "packets were lost until then")

    print("It now takes", route(lab.client.wait(first["id"])))
    after = lab.stream(SENDER, GROUP, [RECEIVER], rate=200).send(200)[RECEIVER]
    print(after.received, "of the next 200 packets arrived")
    for link in lab.client.topology()["links"]:
        if link["lossy"]:
            print("Trees keep off", link["from"].lstrip("0"), "->", link["to"].lstrip("0"))
