"""Installed fonts for the letters that matplotlib's own lacks, such as Japanese ones."""

import re
from contextlib import suppress
from functools import cache

from matplotlib import font_manager
from matplotlib.ft2font import FT2Font

USUAL_FONT = "DejaVu Sans"  # which has Latin, Greek and Cyrillic letters
_SANS = re.compile(r"sans|goth|meiryo|yahei|msyh|malgun|pingfang|arial|ゴシック", re.IGNORECASE)
_STYLED = re.compile(r"bold|ital|obli|light|thin|black|heavy|mono", re.IGNORECASE)
_USELESS = re.compile(r"last.?resort|emoji", re.IGNORECASE)


def fonts_for(text: str) -> list[str]:
    """The families to try after the usual one."""
    needed = (_family_with(letter) for letter in text if not letter.isascii())
    return [family for family in dict.fromkeys(needed) if family]


def embeds_as_truetype(text: str) -> bool:
    """Whether its fonts have TrueType outlines. Others make a faulty PDF if they are taken so."""
    tables = (_chosen[family].get_sfnt_table("maxp") for family in fonts_for(text))
    return all(table is not None and table["version"][0] == 1 for table in tables)


@cache
def _installed() -> list[str]:
    """Found afresh, since matplotlib's own list misses a font that came after its first use."""
    paths = (path for path in font_manager.findSystemFonts() if not _USELESS.search(path))
    return sorted(paths, key=lambda x: (bool(_STYLED.search(x)), not _SANS.search(x), x))


_chosen: dict[str, FT2Font] = {}


@cache
def _family_with(letter: str) -> str | None:
    if font_manager.get_font(font_manager.findfont(USUAL_FONT)).get_char_index(ord(letter)):
        return None
    for family, font in _chosen.items():
        if font.get_char_index(ord(letter)):
            return family
    for path in _installed():
        with suppress(OSError, RuntimeError):
            if (font := FT2Font(path)).scalable and font.get_char_index(ord(letter)):
                font_manager.fontManager.addfont(path)
                _chosen[font.family_name] = font
                return font.family_name
    return None
