import re
import tomllib

import pytest

import vms
from tests.manual import EXAMPLE, PAGES, plots_shown, run_examples, shows, text_of
from tests.support import ROOT

DOCS = ROOT / "docs"


def prose(page):
    return re.sub(r"```.*?```", "", text_of(page), flags=re.DOTALL)


def anchors(page):
    titles = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", title.lower()).replace(" ", "-") for title in titles}


def check_link(folder, page, link):
    path, _, anchor = link.partition("#")
    target = folder / path if path else page
    assert target.exists(), f"{page.name}: {link}"
    assert not anchor or anchor in anchors(target), f"{page.name}: {link}"


@pytest.mark.parametrize("page", [page for page in PAGES if EXAMPLE.search(text_of(page))], ids=lambda page: page.name)
def test_the_examples_give_what_they_show(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for example, printed in run_examples(page):
        assert shows(example, printed), f"{example['code']}\nprints\n{printed}\nbut the page shows\n{example['output']}"
    assert all(any(tmp_path.rglob(name)) for name in plots_shown(page))


def test_the_mission_files_in_the_manual_read():
    texts = [text for page in PAGES for text in re.findall(r"```toml\n(.*?)```", text_of(page), re.DOTALL)]
    whole = [text for text in texts if "[spacecraft]" in text and "[arrival]" in text]
    assert [vms.missions.read_mission(tomllib.loads(text)) for text in whole]


def test_links_and_their_anchors_lead_somewhere():
    for page in PAGES:
        for link in re.findall(r"\]\((?!http)([^)]+)\)", prose(page)):
            check_link(page.parent, page, link)
    for source in (ROOT / "vms").rglob("*.py"):
        for link in re.findall(r"docs/[\w-]+\.md(?:#[\w-]+)?", text_of(source)):
            check_link(ROOT, source, link)


def test_the_index_lists_every_page_and_every_image_is_shown():
    index, everything = text_of(DOCS / "index.md"), "".join(map(text_of, PAGES))
    assert {page.name for page in DOCS.glob("*.md") if f"({page.name})" not in index} == {"index.md"}
    assert [image.name for image in (DOCS / "images").iterdir() if f"images/{image.name})" not in everything] == []


def test_the_reference_has_every_public_name():
    names = {*vms.__all__, *vms.astro.__all__, *vms.missions.__all__}
    assert {name for name in names if f"`{name}`" not in text_of(DOCS / "reference.md")} == set()
