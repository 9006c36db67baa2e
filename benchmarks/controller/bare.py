"""A lab that runs the baseline app, and the calls that drive it."""

from contextlib import contextmanager

import httpx
from pydantic import TypeAdapter

from cvsap_ryu.lab import Lab, wait_until
from cvsap_ryu.rules.tree import Tree


class Bare:
    def __init__(self, http):
        self.http, self.numbers = http, {}

    def switches(self):
        return int(self.http.get("/switches").raise_for_status().text)

    def repaired(self):
        return int(self.http.get("/repaired").raise_for_status().text)

    def prepare(self, trees):
        adapter = TypeAdapter(Tree)
        for tree in trees:
            self.numbers[id(tree)] = len(self.numbers)
            self.http.put("/trees", content=adapter.dump_json(tree)).raise_for_status()

    def push(self, tree):
        self.http.post(f"/trees/{self.numbers[id(tree)]}/push").raise_for_status()

    def arm(self, tree):
        self.http.post(f"/trees/{self.numbers[id(tree)]}/arm").raise_for_status()


@contextmanager
def bare_lab(layout):
    with (
        Lab(layout, apps=["benchmarks.controller.bare_app"]) as lab,
        httpx.Client(base_url=f"{lab.url}/bare", trust_env=False, timeout=60) as http,
    ):
        bare = Bare(http)
        wait_until(lambda: bare.switches() == len(lab.layout.switches), "the switches")
        yield lab, bare
