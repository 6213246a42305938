"""Small HTML tables, by which records and results show themselves in a notebook."""

from collections.abc import Iterable, Sequence

# A notebook would otherwise set what stands between two dollar signs as a formula.
_NO_FORMULAS = "tex2jax_ignore mathjax_ignore"


def html_text(text: str) -> str:
    return f'<p class="{_NO_FORMULAS}">{_cell(text)}</p>'


def html_table(header: Sequence[str], rows: Iterable[Iterable[object]], left_out: int = 0) -> str:
    """Return a table in which all text stays text, and a last line if rows are `left_out`."""
    lines = [_row("th", header), *(_row("td", row) for row in rows)]
    if left_out > 0:
        lines.append(f'<tr><td colspan="{len(header)}">and {left_out:,} more</td></tr>')
    return f'<table class="{_NO_FORMULAS}">{"".join(lines)}</table>'


def _row(tag: str, values: Iterable[object]) -> str:
    return f"<tr>{''.join(f'<{tag}>{_cell(value)}</{tag}>' for value in values)}</tr>"


def _cell(value: object) -> str:
    from html import escape

    if isinstance(value, list):
        return " ".join(map(_cell, value))
    if isinstance(value, float):
        return f"{value:.7g}"
    return "" if value is None else escape(str(value))
