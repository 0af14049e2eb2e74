import json
import re
import subprocess
import sys
from functools import partial
from pathlib import Path

import pytest

import datarich as dr

DOCS = Path(__file__).parents[1] / "docs"


@pytest.mark.parametrize("page", sorted((DOCS / "tutorials").glob("*.md")), ids=lambda p: p.stem)
def test_the_code_runs_on_short_chains(page, tmp_path, monkeypatch):
    short = partial(dr.estimate, chains=2, warmup=30, draws=30, workers=1, progress=False)
    monkeypatch.setattr(dr, "estimate", short)
    monkeypatch.chdir(tmp_path)
    blocks = re.findall(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)
    exec(compile("\n".join(blocks), str(page), "exec"), {})
    figure = "news.pdf" if page.stem == "nowcast" else "bank_shock.pdf"
    assert (tmp_path / figure).read_bytes().startswith(b"%PDF")


@pytest.mark.parametrize(
    "page", [*sorted(DOCS.parent.glob("*.md")), *sorted(DOCS.rglob("*.md"))], ids=lambda p: p.stem
)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_every_listed_name_has_a_text_on_the_site(tmp_path):
    pytest.importorskip("mkdocstrings")
    build = [sys.executable, "-m", "mkdocs", "build", "--site-dir", tmp_path]
    subprocess.run(build, cwd=DOCS.parent, check=True)
    pages = "".join(page.read_text("utf-8") for page in (tmp_path / "reference" / "api").iterdir())
    entry = (
        r'<h\d id="datarich\.([\w.]+)"(?:(?!<h\d).)*?<div class="doc doc-contents[^>]*>\s*(<p>)?'
    )
    with_text = {name for name, text in re.findall(entry, pages, re.DOTALL) if text}
    pinned = json.loads(Path(__file__).with_name("interface.json").read_text(encoding="utf-8"))
    names = {name for name in pinned if " " not in name} - {"transforms", "bundled"}
    assert len(names) > 300
    assert names - with_text == set()
