"""The README's example works, and the manual's links and lists are complete."""

import re

import riskcore.planning
from tests.support.processes import ROOT


def test_the_python_example_ranks_five_devices(capsys):
    exec(re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)[1], {})
    risks = [float(line.split()[-1]) for line in capsys.readouterr().out.splitlines()]
    assert len(risks) == 5
    assert risks == sorted(risks, reverse=True)


def test_links_lead_to_files_and_headings():
    broken = []
    for page in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]:
        for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / path if path else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{page.name}: {path}#{anchor}")
    assert broken == []


def test_the_index_lists_every_page():
    listed = re.findall(r"\]\(([\w-]+\.md)", (ROOT / "docs" / "README.md").read_text())
    assert {"README.md", *listed} == {page.name for page in (ROOT / "docs").glob("*.md")}


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


def test_the_manual_lists_exactly_the_public_names():
    page = (ROOT / "docs" / "architecture.md").read_text()
    for module in (riskcore, riskcore.planning):
        [row] = re.findall(rf"^\| `{module.__name__}` \|(.*)", page, re.MULTILINE)
        listed = re.findall(r"`(\w+)`", re.split(" with | as ", row)[0])
        assert sorted(listed) == sorted(module.__all__)
        assert all(getattr(module, name).__doc__ for name in listed if not name.endswith("Row"))
