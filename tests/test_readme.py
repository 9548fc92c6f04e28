"""The README's example runs, and the manual's links lead somewhere."""

import re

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


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}
