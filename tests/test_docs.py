import re
import tomllib

import pytest

import vms
from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name)
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(compile("\n".join(blocks(page, "python")), page.name, "exec"), {})


def test_the_mission_files_in_the_manual_read():
    texts = [text for page in PAGES for text in blocks(page, "toml") if "[spacecraft]" in text]
    assert [vms.missions.read_mission(tomllib.loads(text)) for text in texts]


def test_links_lead_somewhere_and_the_index_lists_every_page():
    for page in PAGES:
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8")):
            assert (page.parent / target).exists(), f"{page.name}: {target}"
    index = (ROOT / "docs" / "index.md").read_text(encoding="utf-8")
    assert {page.name for page in PAGES[1:] if f"({page.name})" not in index} == {"index.md"}


def test_the_reference_has_every_public_name():
    text = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
    phase = vms.Problem().phase("phase", 0, 1)
    classes = (vms.Problem, phase, vms.Solution, vms.astro.Ephemeris, vms.missions.Transfer)
    names = {*vms.__all__, *vms.astro.__all__, *vms.missions.__all__}
    names |= {name for owner in classes for name in dir(owner) if not name.startswith("_")}
    assert {name for name in names if not re.search(rf"[`.]{name}\b", text)} == set()
