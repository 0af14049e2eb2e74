"""The names that a file declares."""

import re
from collections.abc import Mapping

from datarich.errors import did_you_mean
from datarich.language import keywords, size_limits
from datarich.language.source import Span
from datarich.language.statements import Statement
from datarich.language.syntax import parse_declaration

_LIMITS = {
    "var": size_limits.VARIABLES,
    "varexo": size_limits.SHOCKS,
    "varexo_det": size_limits.SHOCKS,
    "parameters": size_limits.PARAMETERS,
}


class Declarations:
    """`kinds` gives each name's keyword, such as "varexo", in the order of the file."""

    def __init__(self) -> None:
        self.kinds: dict[str, str] = {}
        self.long_names: dict[str, str] = {}
        self._counts = dict.fromkeys(_LIMITS, 0)

    def read(self, statement: Statement) -> None:
        kind, span = statement.keyword, statement.rest
        # Counted before parsing, so that an enormous list is refused at once.
        bare = re.sub(r"""'[^']*'|"[^"]*"|\$[^$]*\$|\b\w+\s*=""", "", span.text)
        self._counts[kind] += sum(name not in self.kinds for name in set(re.findall(r"\w+", bare)))
        if self._counts[kind] > _LIMITS[kind]:
            raise statement.span.error(
                f"{kind} declares more names than the limit of {_LIMITS[kind]:,}. "
                "Use a smaller model."
            )
        for name, at, tags in parse_declaration(span):
            if name in keywords.DECLARATIONS or name == "model":
                raise span.error(f'a ";" is missing before "{name}".', at)
            if self.kinds.setdefault(name, kind) != kind:
                raise span.error(
                    f'"{name}" is already declared in {self.kinds[name]}. Rename one of them.', at
                )
            self.long_names[name] = tags.get("long_name") or self.long_names.get(name, name)

    def change_type(self, statement: Statement) -> None:
        kind = next(iter(statement.options), "")
        for name, at, _ in parse_declaration(statement.rest):
            if kind not in keywords.DECLARATIONS or name not in self.kinds:
                raise statement.rest.error("write change_type(var) and declared names.", at)
            self.kinds[name] = kind

    def variables_in(self, span: Span) -> list[str]:
        """A list of names that must all be variables."""
        symbols = parse_declaration(span)
        for name, at, _ in symbols:
            if self.kinds.get(name) != "var":
                hint = did_you_mean(name, (x for x, kind in self.kinds.items() if kind == "var"))
                raise span.error(f'"{name}" is not a variable. Declare it in var.{hint}', at)
        return [symbol.name for symbol in symbols]


def public_name(name: str, kinds: Mapping[str, str]) -> str:
    """A declared parameter gains a "_" if its name is that of a shock's size or correlation."""
    if kinds.get(name) != "parameters":
        return name
    head, *parts = name.split("_")
    groups = [[parts]] if head == "stderr" else []
    groups += [[parts[:k], parts[k:]] for k in range(len(parts)) if head == "corr"]
    taken = any(all(kinds.get("_".join(x)) == "varexo" for x in group) for group in groups)
    return f"{name}_" if taken else name
