import re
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
    assert (tmp_path / "bank_shock.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.parametrize(
    "page", [DOCS.parent / "README.md", *sorted(DOCS.rglob("*.md"))], ids=lambda p: p.stem
)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]
