"""The datasets that can be fetched: where they lie, whose they are, and on what terms."""

import csv
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from atlasbench.data.tables import read_table

_GITHUB = "https://raw.githubusercontent.com"
# The challenge's split, as each scan's id and its subject's number in OASIS-1.
_MICCAI_SPLIT = {
    "train": (
        "1000:0061 1001:0080 1002:0092 1006:0145 1007:0150 1008:0156 1009:0191 1010:0202 "
        "1011:0230 1012:0236 1013:0239 1014:0249 1015:0285 1036:0353 1017:0368 "
    ),
    "test": (
        "1003:0101 1004:0111 1005:0117 1018:0379 1019:0395 1023:0101 1024:0111 1025:0117 "
        "1038:0379 1039:0395 1101:0091 1104:0417 1107:0040 1110:0282 1113:0331 1116:0456 "
        "1119:0300 1122:0220 1125:0113 1128:0083 "
    ),
}
_MICCAI_SCORED = {
    *(4, 11, 23, 30, 31, 32, 69, 71, 72, 73, 75, 76),
    *(*range(35, 42), *range(44, 53), *range(55, 63)),
    *({*range(100, 208)} - {110, 111, 126, 127, 130, 131, 158, 159, 188, 189}),
}


@dataclass(frozen=True)
class Download:
    """A freely hosted dataset, which becomes `folder`, with the file `mark` in it.

    With a `checksum`, `url` is a tar archive of that folder. Otherwise it is a repository at one
    commit, whose files `checksums.tsv` lists. `complete` adds what that lacks.
    """

    url: str
    folder: str
    mark: str
    credit: str
    licence: str
    checksum: str | None = None
    complete: Callable[[Path], None] = lambda _: None

    def files(self) -> list[dict[str, str]]:
        """Each with its `file` here, its `path` there, and its `sha256`."""
        with Path(__file__).with_name("checksums.tsv").open(encoding="utf-8") as table:
            rows = csv.DictReader(table, delimiter="\t")
            return [row for row in rows if row["dataset"] == self.folder]


def _write_miccai_tables(folder: Path) -> None:
    """The split and the scored labels, in the files that the dataset's layout reads."""
    lines = [
        f"{scan},{part},OAS1_{subject}\n"
        for part, scans in _MICCAI_SPLIT.items()
        for scan, subject in (each.split(":") for each in scans.split())
    ]
    (folder / "demographics.csv").write_text("".join(["id,group,subject\n", *lines]))
    names = folder / "MICCAI-Challenge-2012-Label-Information.csv"
    lines = [
        f'{row["label number"]} 0 0 0 1 1 1 "{" ".join(row["label name"].split())}"\n'
        for _, row in read_table(names, ("label number", "label name"))
        if int(row["label number"]) in _MICCAI_SCORED
    ]
    (folder / "itksnap_labels.txt").write_text("".join(lines), "utf-8")


DOWNLOADS = {
    # The address and the MD5 are those that MONAI publishes.
    "msd-hippocampus": Download(
        "https://msd-for-monai.s3-us-west-2.amazonaws.com/Task04_Hippocampus.tar",
        "Task04_Hippocampus",
        "dataset.json",
        "Medical Segmentation Decathlon task 4, by Vanderbilt University Medical Center",
        "CC-BY-SA 4.0",
        "9d24dba78a72977dbd1d2e110310f31b",
    ),
    "miccai2012": Download(
        f"{_GITHUB}/muschellij2/malf.templates/ab259cebdbb44a9fd2c9cc1597cee8ea329c8cc1",
        "miccai2012",
        "demographics.csv",
        "MICCAI 2012 multi-atlas challenge: scans from the OASIS project, and labels provided by "
        "Neuromorphometrics, Inc. under academic subscription. This copy is skull-stripped",
        "CC BY-NC, so for non-commercial use only",
        complete=_write_miccai_tables,
    ),
    "mindboggle-oasis20": Download(
        f"{_GITHUB}/btcarter/Linguistics/8a07c26300d2561d635bba3fef5c75f311b1c661",
        "mindboggle-oasis20",
        "README.txt",
        "Mindboggle-101, its part OASIS-TRT-20, labelled by Arno Klein and Jason Tourville "
        "(doi:10.3389/fnins.2012.00171)",
        "CC BY-NC-SA 3.0, so for non-commercial use only",
    ),
    "mouse-fvb": Download(
        f"{_GITHUB}/dama-lab/mouse-brain-atlas/61d2e0155fc8a0cb77a21fdd7156436574083178",
        "mouse-fvb",
        "structure_label_list_hemisphere_separated.csv",
        "Eight FVB/NCrl mouse brains in vivo, by Ma et al. (doi:10.1371/journal.pone.0086576 and "
        "doi:10.3389/fnins.2019.00011)",
        "GPL-3.0",
    ),
}
