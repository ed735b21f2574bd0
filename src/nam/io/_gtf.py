"""Collect the genes of a GTF or GFF3 file."""

import re
from pathlib import Path

from ._table import Row, Table
from ._text import open_text

_ID = [re.compile(rf'(?:^|;)\s*{key}[ =]"*(?:gene:)?([^";]+)') for key in ("gene_id", "ID")]
_SYMBOL = [re.compile(rf'(?:^|;)\s*{key}[ =]"*([^";]+)') for key in ("gene_name", "gene", "Name")]


def gtf_genes(path: Path, encoding: str | None) -> Table:
    """One row a gene: its `gene` record or, without one, the span of its transcripts and exons."""
    spans: dict[tuple[str, str, str], tuple[int, int, int, str]] = {}
    complete = set()
    with open_text(path, encoding) as file:
        for number, line in enumerate(file, 1):
            if line.startswith("##FASTA"):
                break
            if not line.strip() or line.startswith(("#", "track ", "browser ")):
                continue
            fields = line.strip().split("\t")
            if not _is_whole(fields):
                msg = f"{path}, line {number}: not the 9 tab-separated fields of a GTF. Is it truncated?"
                raise ValueError(msg)
            is_gene = fields[2].endswith("gene")
            if not is_gene and fields[2] not in {"transcript", "exon"}:
                continue
            gene = _attribute(fields[8], _ID if is_gene else _ID[:1])
            key = (gene, fields[0], fields[6])
            if not gene or key in complete:
                continue
            start, end = int(fields[3]), int(fields[4])
            if is_gene or key not in spans:
                spans[key] = (number, start, end, _attribute(fields[8], _SYMBOL))
            else:
                first, lowest, highest, symbol = spans[key]
                spans[key] = (first, min(lowest, start), max(highest, end), symbol)
            if is_gene:
                complete.add(key)
    if not spans:
        msg = f"{path} is empty of genes: no gene, transcript or exon record has a gene_id."
        raise ValueError(msg)
    rows = [Row(line, [*key, str(start), str(end), symbol]) for key, (line, start, end, symbol) in spans.items()]
    return Table(path, ["gene_id", "chrom", "strand", "start", "end", "symbol"], rows)


def _is_whole(fields: list[str]) -> bool:
    if len(fields) < 9 or not (fields[3].isdecimal() and fields[4].isdecimal()):
        return False
    return fields[8].count('"') % 2 == 0 or "=" in fields[8]  # GFF3 values may hold a lone quote


def _attribute(text: str, patterns: list[re.Pattern[str]]) -> str:
    return next((match[1].strip() for pattern in patterns if (match := pattern.search(text))), "")
