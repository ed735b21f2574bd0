import gzip

import pandas as pd
import pytest

from nam.io import read_tss

# Gene A spans bases 101 to 200 of the + strand, and B 301 to 400 of the - strand.
FILES = {
    "genes.gtf": (
        '#!build\nchr1|.|gene|101|200|.|+|.|gene_id "A"; gene_name "a";\n'
        'chr1|.|exon|150|200|.|+|.|gene_id "A";\nchr1|.|gene|301|400|.|-|.|gene_id "B"; gene_name "b";\n'
    ),
    "exons.GTF": (
        'chr1|.|exon|150|200|.|+|.|gene_id "A";\nchr1|.|exon|101|120|.|+|.|gene_id "A";\n'
        'chr1|.|exon|301|320|.|-|.|gene_id "B";\nchr1|.|exon|350|400|.|-|.|gene_id "B";\n'
    ),
    "genes.gff3": (
        "##gff-version 3\nchr1|.|gene|101|200|.|+|.|ID=gene:A;Name=a\nchr1|.|exon|101|200|.|+|.|ID=e1\n"
        "chr1|.|ncRNA_gene|301|400|.|-|.|ID=gene:B\n"
    ),
    "genes.bed": "track name=genes\nchr1|100|200|A|0|+\nchr1|300|400|B|0|-\n",
    "sites.bed": "chr1 100 101 A\nchr1 399 400 B\n",
    "phenotypes.bed": "#chr|start|end|gene_id|d1|d2\nchr1|100|101|A|0.5|1\nchr1|399|400|B|0.1|-1\n",
    "sites.csv": "symbol,Chromosome,TSS\nA,chr1,101\nB,chr1,4e2\n",
    "biomart.txt": (
        "Gene stable ID|Chromosome/scaffold name|Gene start (bp)|Gene end (bp)|Strand\n"
        "A|chr1|101|200|1\nB|chr1|301|400|-1\n"
    ),
    "ucsc.tsv": "#name|chrom|strand|txStart|txEnd\nA|chr1|+|100|200\nB|chr1|-|300|400\n",
}


@pytest.mark.parametrize("compressed", [False, True])
@pytest.mark.parametrize("name", FILES)
def test_strand_and_coordinates(name, compressed, tmp_path):
    content = FILES[name].replace("|", "\t").encode()
    path = tmp_path / (name + ".gz" * compressed)
    path.write_bytes(gzip.compress(content, mtime=0) if compressed else content)
    sites = read_tss(path)
    assert sites["tss"].to_dict() == {"A": 101, "B": 400}
    assert set(sites["chrom"]) == {"chr1"}


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.gtf", FILES["genes.gtf"][:-4], "line 4.*truncated"),
        ("a.gtf", "#!build\n", "empty"),
        ("a.bed", "chr1|100|200|A\n", "line 1: A has no strand"),
        ("a.bed", "chr1|100|101|A\nchr1|30", "line 2.*truncated"),
        ("a.csv", "gene,chrom,start\nA,1,5\n", "needs columns"),
        ("a.csv", "gene,chrom,tss\nA,1,soon\n", "line 2: 'soon' is not a position"),
    ],
)
def test_errors_name_file_and_cause(name, content, cause, tmp_path):
    (tmp_path / name).write_text(content.replace("|", "\t"))
    with pytest.raises(ValueError, match=f"{name}.*{cause}"):
        read_tss(tmp_path / name)


def test_real_spans_give_the_listed_sites(real_data, tmp_path):
    table = pd.read_csv(real_data / "tss_GRCh37.tsv.gz", sep="\t", dtype={"chrom": str})[::20]
    table.drop(columns="tss").to_csv(tmp_path / "spans.csv")
    assert read_tss(tmp_path / "spans.csv")["tss"].tolist() == table["tss"].tolist()


def test_a_gene_of_unknown_strand_may_start_at_either_end(tmp_path):
    (tmp_path / "a.gtf").write_text(
        (FILES["genes.gtf"] + 'chr1|.|exon|500|600|.|.|.|gene_id "C";\n').replace("|", "\t")
    )
    assert list(read_tss(tmp_path / "a.gtf")["tss"].items()) == [("A", 101), ("B", 400), ("C", 500), ("C", 600)]
