"""The manual's links lead somewhere, and the model's examples give what it says."""

import json
import re
from pathlib import Path

import pytest

from cvsap_ryu import Instance, solve

REPOSITORY = Path(__file__).parents[1]
PAGES = [REPOSITORY / "README.md", *sorted(REPOSITORY.glob("docs/*.md"))]


def anchors(page):
    headings = re.findall(r"^#+ (.+)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def first_block(kind):
    model = (REPOSITORY / "docs" / "model.md").read_text(encoding="utf-8")
    return re.search(f"```{kind}\n(.*?)```", model, re.DOTALL)[1]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists(), file
        assert not anchor or anchor in anchors(target), f"{file}#{anchor}"


def test_the_pictured_instance_has_the_pictured_tree():
    result = solve(Instance.from_dict(json.loads(first_block("json"))))
    assert (result.status, result.cost) == ("optimal", 9)
    assert sorted(map("".join, result.paths)) == ["rxs", "sa", "stb", "stc"]


def test_the_python_example_runs():
    names = {}
    exec(first_block("python"), names)
    assert names["result"].cost == 15
