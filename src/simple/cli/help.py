"""The keys of a namelist, as --help text and as the manual's table."""

import textwrap
from typing import Any

from simple.jobs.keys import keys_of


def _shown(value: Any) -> str:
    if isinstance(value, tuple):
        return ", ".join(map(_shown, value))
    return f".{str(value).lower()}." if isinstance(value, bool) else repr(value)


def _rows(settings: Any) -> list[tuple[str, str, str, str]]:
    rows = []
    for name, key in keys_of(settings).items():
        default = getattr(settings, name)
        rows.append(
            (
                f"{name}(1:{key.length})" if key.length > 1 else name,
                key.unit,
                key.automatic or ("none" if default is None else _shown(default)),
                key.meaning + (" (new)" if key.new else ""),
            )
        )
    return rows


def help_text(settings: Any) -> str:
    owner = f"{settings.OWNER}%" if settings.OWNER else ""
    lines = [f"The input is one namelist:  &{settings.GROUP}  {owner}key = value  ...  /", ""]
    for name, unit, default, meaning in _rows(settings):
        lines.append(f"  {name}{f' [{unit}]' if unit else ''}, default {default}")
        lines += textwrap.wrap(meaning, 100, initial_indent=" " * 6, subsequent_indent=" " * 6)
    return "\n".join(lines)


def markdown_table(settings: Any) -> str:
    lines = ["| Key | Unit | Default | Allowed | Meaning |", "|---|---|---|---|---|"]
    for (name, unit, default, meaning), key in zip(_rows(settings), keys_of(settings).values(), strict=True):
        allowed = key.allowed.removesuffix(f" {unit}")
        escaped = meaning.replace("|", r"\|")
        lines.append(f"| `{name}` | {unit} | {default} | {allowed} | {escaped} |")
    return "\n".join(lines)
