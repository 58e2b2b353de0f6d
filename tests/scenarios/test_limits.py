"""Input past the stated limits is refused by a process whose memory and processor time are capped."""

import subprocess
import sys
import zipfile

import pytest

from parkpermit.scenarios.reading import sizes

CAPPED = """
import resource, sys
resource.setrlimit(resource.RLIMIT_AS, (2**30, 2**30))
resource.setrlimit(resource.RLIMIT_CPU, (30, 30))
from parkpermit.experiments.cli import main
sys.exit(main(["check", sys.argv[1]]))
"""


def huge_file(folder):
    with (folder / "demand.csv").open("r+b") as file:
        file.truncate(sizes.FILE_BYTES + 1)


def many_rows(folder):
    (folder / "links.csv").write_text("from,to,mode,minutes\n" + "a,b,road,1\n" * (2 * sizes.ROWS["links"]))


def one_row_too_many(folder):
    (folder / "lots.csv").write_text("lot,kind\n" + "a,street\n" * (sizes.ROWS["lots"] + 1))


def many_columns(folder):
    (folder / "lots.csv").write_text("lot,kind" + ",x" * sizes.COLUMNS + "\n")


def endless_line(folder):
    (folder / "lots.csv").write_text("lot,kind\n" + "," * 50_000_000)


def swelling_workbook(folder):
    with zipfile.ZipFile(folder / "nodes.xlsx", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:  # noqa: SIM117
        with archive.open("xl/workbook.xml", "w") as member:
            for _ in range(sizes.FILE_BYTES // 2**20 + 1):
                member.write(bytes(2**20))


@pytest.mark.skipif(sys.platform != "linux", reason="the cap on memory needs Linux")
@pytest.mark.parametrize(
    ("spoil", "limit"),
    [
        (huge_file, "536,870,912 bytes"),
        (many_rows, "2,000,000 rows"),
        (one_row_too_many, "100,000 rows"),
        (many_columns, "256 columns"),
        (endless_line, "characters in a line"),
        (swelling_workbook, "bytes when unpacked"),
    ],
)
def test_refusal_under_caps(corner, spoil, limit):
    spoil(corner)
    ended = subprocess.run(
        [sys.executable, "-c", CAPPED, corner], capture_output=True, text=True, check=False
    )
    assert ended.returncode == 2 and "has more than the limit" in ended.stderr and limit in ended.stderr
