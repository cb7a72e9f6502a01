"""The one page that sums up all studies in a folder of results."""

import csv
import json
from dataclasses import dataclass
from pathlib import Path

from nbconvert.filters import markdown2html

from leaklab.errors import InputError
from leaklab.files import read_text, staged_files, write_text
from leaklab.report.claims import VERDICTS
from leaklab.report.tables import markdown_table, markdown_text

_TITLE = "leaklab scoreboard"
_LEGEND = """\
What each paper claims, and what we find. Code gives every verdict, by a rule fixed before the run.

| Verdict | Means |
|---|---|
| **reproduced** | The claim passes a test that a control fails, such as random search or random sensors |
| **differs** | It fails with the paper's own budget and settings, under every reading that we found plausible, and by more than chance |
| **inconclusive** | Anything less: the test met a cap or a setting of ours, or had too few runs |
| **not comparable** | It needs a network, data or hardware that we do not have |

Where a public network stands in for the paper's, its numbers are not comparable, but what the paper
says of its methods is tested on it."""  # noqa: E501
_COUNTS = """\
A finding may be large or small, so these counts are no grade for a paper. Misprints are counted
apart from the verdicts."""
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

    def of_kind(self, kind: str) -> list[dict[str, str]]:
        """Results without the column `kind` hold only details."""
        return [claim for claim in self.claims if claim.get("kind", "detail") == kind]

    def misprints(self) -> list[dict[str, str]]:
        return [claim for claim in self.of_kind("misprint") if claim["verdict"] == "differs"]

    def counts(self) -> list[int]:
        verdicts = [claim["verdict"] for claim in self.of_kind("main") + self.of_kind("detail")]
        return [*map(verdicts.count, VERDICTS), len(self.misprints())]


def refuse_foreign_files(out: Path, studies: list[str]) -> None:
    """Raise if a run into `out` would replace something that no earlier run wrote."""
    foreign = [
        path
        for path in (out / "README.md", out / "index.html")
        if path.is_dir() or (path.is_file() and _TITLE.encode() not in path.read_bytes()[:60])
    ] + [
        folder
        for folder in (out / study for study in studies)
        if folder.is_file() or (any(folder.glob("*")) and not (folder / "study.json").exists())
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
    def link(entry: _Entry, text: str) -> str:
        exported = prefer_html and (entry.folder / "notebook.html").exists()
        return f"[{text}]({entry.folder.name}/notebook.{'html' if exported else 'ipynb'})"

    blocks = [f"# {_TITLE}", _LEGEND]
    if leading := [entry for entry in entries if entry.of_kind("main")]:
        blocks.append("## The main claims\n\nFrom each paper's abstract and conclusions.")
    for entry in leading:
        blocks.append(f"### {link(entry, markdown_text(entry.summary['title']))}")
        blocks.append(_table(entry.of_kind("main"), ["claim", "verdict", "ours", "note"]))

    judged = [entry for entry in entries if entry.claims]
    headings = [*(verdict.capitalize() for verdict in VERDICTS), "Misprints"]
    rows = [
        [link(entry, entry.folder.name), markdown_text(entry.profile), *map(str, entry.counts())]
        for entry in judged
    ]
    totals = [sum(entry.counts()[column] for entry in judged) for column in range(len(headings))]
    rows.append(["**All**", "", *(f"**{total}**" for total in totals)])
    blocks += ["## All findings", _COUNTS, markdown_table(["Study", "Profile", *headings], rows)]
    for entry in entries:
        blocks += _section(entry, link(entry, entry.folder.name))
    return "\n\n".join(blocks) + "\n"


def _section(entry: _Entry, link: str) -> list[str]:
    name = entry.folder.name
    blocks = [f"### {markdown_text(entry.summary['title'])}", f"Notebook: {link}."]
    if entry.claims:
        blocks[-1] += f" Every finding, with its rule: [comparison.csv]({name}/comparison.csv)."
    if "figure" in entry.summary:
        caption = markdown_text(entry.summary["caption"])
        blocks += [f"![{caption}]({name}/{entry.summary['figure']})", f"*{caption}*"]
    if "terms" in entry.summary:
        blocks.append(markdown_text(entry.summary["terms"]))
    details = entry.of_kind("detail")
    groups = {
        "Details that differ": [claim for claim in details if claim["verdict"] == "differs"],
        "Details left open": [claim for claim in details if claim["verdict"] == "inconclusive"],
        "Misprints": entry.misprints(),
    }
    for heading, claims in groups.items():
        if claims:
            columns = ["claim", "source", "published", "ours", "note"]
            blocks += [f"#### {heading}", _table(claims, columns)]
    return blocks


def _table(claims: list[dict[str, str]], columns: list[str]) -> str:
    def cell(claim: dict[str, str], column: str) -> str:
        text = markdown_text(claim[column].removeprefix("'"))
        return f"**{text}**" if column == "verdict" else text

    rows = [[cell(claim, column) for column in columns] for claim in claims]
    return markdown_table([column.capitalize() for column in columns], rows)
