"""The manual's commands and snippets run, and its links lead somewhere.

Each page's `sh` and `python` blocks run in order in an empty folder. A comment on the line before
a block may say `file: NAME`, to save it, or `not run: REASON`.
"""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SECTIONS = sorted((ROOT / "docs/validation").glob("*.md"))
BLOCK = re.compile(r"^(?:<!-- ([^\n]*) -->\n)?```([\w{}-]*)\n(.*?)^```$", re.M | re.S)


def program(text):
    """Return Python that takes a page's steps in order, with one namespace for its snippets."""
    steps = []
    for note, language, code in BLOCK.findall(text):
        if note.startswith("file: "):
            steps.append(f"pathlib.Path({note[6:]!r}).write_text({code!r})")
        elif note.startswith("not run: "):
            continue
        elif language == "sh":
            steps.append(f"subprocess.run(['bash', '-ec', {code!r}], check=True)")
        elif language == "python":
            steps.append(f"exec({code!r}, page)")
    return steps and "\n".join(
        ["import pathlib, subprocess", "page = {'__name__': '__main__'}", *steps]
    )


@pytest.mark.parametrize("page", [p for p in PAGES if program(p.read_text())], ids=lambda p: p.name)
def test_a_pages_commands_and_snippets_run(page, tmp_path):
    pytest.importorskip("gnuradio.gr")
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    env = os.environ | {
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
        "GRC_BLOCKS_PATH": str(ROOT / "grc"),
        "OPENBLAS_NUM_THREADS": "1",
    }
    command = [sys.executable, "-c", program(page.read_text())]
    run = subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr[-3000:]


def anchors(page):
    included = re.findall(r"^```{include} (.*)", page.read_text(), re.M)
    text = "\n".join(file.read_text() for file in [page, *map(page.parent.joinpath, included)])
    headings = re.findall(r"^#+ (.*)", BLOCK.sub("", text), re.M)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_links_lead_to_files_and_headings_that_exist():
    broken = []
    for page in [*ROOT.glob("*.md"), *PAGES[1:], *SECTIONS]:
        for link in re.findall(r"\]\((?!http)([^)]+)\)", BLOCK.sub("", page.read_text())):
            name, _, anchor = link.partition("#")
            target = page.parent / name if name else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{page.name}: {link}")
    assert not broken


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text()
    # Pages that Sphinx fills say nothing outside the site.
    written = [page for page in PAGES[1:] if "```{" not in page.read_text()]
    assert not [page.name for page in written if f"docs/{page.name}" not in readme]


def test_the_validation_page_includes_every_section():
    page = (ROOT / "docs/validation.md").read_text()
    assert not [file.name for file in SECTIONS if f"validation/{file.name}" not in page]
