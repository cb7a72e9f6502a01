"""The one page that sums up all studies in a folder of results."""

import csv
import json
from dataclasses import dataclass
from pathlib import Path

from nbconvert.filters import markdown2html

from leaklab._files.disk import read_text, staged_files, write_text
from leaklab.errors import InputError
from leaklab.report.claims import VERDICTS
from leaklab.report.tables import markdown_table, markdown_text

_TITLE = "leaklab scoreboard"
_LEGEND = """\
Generated from each study's `comparison.csv`, where code gives every published claim a verdict.
A claim is **reproduced** if our result lies within a tolerance that was fixed before the run, and
**differs** if it does not. It is **not comparable** if it rests on a network or data that are not
public, on other hardware, or on a longer run than the profile allows. Where a public network stands
in for the paper's, its numbers are not comparable, but what the paper says of its methods is tested
on it.

A claim is one number or one statement, large or small, so the counts are no grade for a paper.
Each notebook opens with what it found."""
_PAGE = """<!doctype html>
<title>{title}</title>
<meta charset="utf-8">
<style>
body {{ font: 15px/1.5 sans-serif; max-width: 62rem; margin: 2rem auto; padding: 0 1rem; }}
table {{ border-collapse: collapse; }}
td, th {{ border: 1px solid #ccc; padding: 0.3rem 0.6rem; text-align: left; }}
img {{ max-width: 100%; }}
.anchor-link {{ display: none; }}
</style>
{body}
"""


@dataclass(frozen=True)
class _Entry:
    folder: Path
    summary: dict[str, str]
    profile: str
    claims: list[dict[str, str]]

    def counts(self) -> list[int]:
        return [sum(claim["verdict"] == verdict for claim in self.claims) for verdict in VERDICTS]


def refuse_foreign_files(out: Path, studies: list[str]) -> None:
    """Raise if a run into `out` would replace something that no earlier run wrote."""
    foreign = [
        path
        for path in (out / "README.md", out / "index.html")
        if path.is_file() and _TITLE.encode() not in path.read_bytes()[:60]
    ] + [
        folder
        for folder in (out / study for study in studies)
        if folder.is_dir() and any(folder.iterdir()) and not (folder / "study.json").exists()
    ]
    if foreign:
        raise InputError(
            f"{foreign[0]} is not leaklab's, and would be replaced. Use another --out."
        )


def write_scoreboard(out: Path, order: list[str], *, html: bool = False) -> None:
    """Write `README.md`, and with `html` also `index.html`, for those of `order` that are there."""
    entries = [_read_entry(out / name) for name in order if (out / name / "run.json").exists()]
    with staged_files(out) as staging:
        write_text(staging / "README.md", _markdown(entries, prefer_html=False))
        if html:
            body = markdown2html(_markdown(entries, prefer_html=True))
            write_text(staging / "index.html", _PAGE.format(title=_TITLE, body=body))


def _read_entry(folder: Path) -> _Entry:
    return _Entry(
        folder,
        summary=json.loads(read_text(folder / "study.json")),
        profile=json.loads(read_text(folder / "run.json"))["profile"],
        claims=list(csv.DictReader(read_text(folder / "comparison.csv").splitlines(True))),
    )


def _markdown(entries: list[_Entry], prefer_html: bool) -> str:
    def link(entry: _Entry) -> str:
        exported = prefer_html and (entry.folder / "notebook.html").exists()
        return (
            f"[{entry.folder.name}]({entry.folder.name}/notebook.{'html' if exported else 'ipynb'})"
        )

    judged = [entry for entry in entries if entry.claims]
    rows = [[link(e), markdown_text(e.profile), *map(str, e.counts())] for e in judged]
    totals = [sum(entry.counts()[column] for entry in judged) for column in range(len(VERDICTS))]
    rows.append(["**All**", "", *(f"**{total}**" for total in totals)])
    headings = ["Study", "Profile", *(verdict.capitalize() for verdict in VERDICTS)]
    blocks = [f"# {_TITLE}", _LEGEND, markdown_table(headings, rows)]
    for entry in entries:
        blocks += _section(entry, link(entry))
    return "\n\n".join(blocks) + "\n"


def _section(entry: _Entry, link: str) -> list[str]:
    name = entry.folder.name
    blocks = [f"## {markdown_text(entry.summary['title'])}", f"Notebook: {link}."]
    if entry.claims:
        blocks[-1] += f" All verdicts: [comparison.csv]({name}/comparison.csv)."
    if "figure" in entry.summary:
        caption = markdown_text(entry.summary["caption"])
        blocks += [f"![{caption}]({name}/{entry.summary['figure']})", f"*{caption}*"]
    columns = ["claim", "source", "published", "ours", "note"]
    differing = [
        [markdown_text(claim[column].removeprefix("'")) for column in columns]
        for claim in entry.claims
        if claim["verdict"] == "differs"
    ]
    if differing:
        terms = [markdown_text(entry.summary["terms"])] if "terms" in entry.summary else []
        table = markdown_table([column.capitalize() for column in columns], differing)
        blocks += ["### What differs", *terms, table]
    elif entry.claims:
        blocks.append("No comparable claim differs.")
    return blocks
