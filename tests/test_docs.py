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


def test_the_site_has_an_entry_for_every_pinned_name(tmp_path):
    pytest.importorskip("mkdocstrings")
    build = [sys.executable, "-m", "mkdocs", "build", "--site-dir", tmp_path]
    subprocess.run(build, cwd=DOCS.parent, check=True)
    pages = (page.read_text("utf-8") for page in (tmp_path / "reference" / "api").iterdir())
    entries = re.findall(r'<h\d id="datarich(\.[\w.]+)"', "".join(pages))
    pinned = json.loads(Path(__file__).with_name("interface.json").read_text(encoding="utf-8"))
    names = [x for name in pinned if name.startswith("datarich.") for x in pinned[name]]
    names += [name for name in pinned if not re.search(r" |__|^datarich\.|^transforms|^bund", name)]
    assert len(names) > 198
    assert [name for name in names if not any(x.endswith(f".{name}") for x in entries)] == []
