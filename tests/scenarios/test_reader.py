"""Files as people save them give the scenario that the clean files give, or a message with the cause."""

import re
import zipfile

import openpyxl
import pandas as pd
import pytest

from parkpermit.scenarios import InputError, load
from tests.cases import case

TABLES = ("links", "lots", "demand")


def each_line(change):
    return lambda text: "".join(change(line) + "\n" for line in text.splitlines())


def in_header(change):
    return lambda text: change(text.partition("\n")[0]) + "\n" + text.partition("\n")[2]


FORMS = {
    "semicolons and decimal commas": lambda text: text.replace(",", ";").replace(".", ","),
    "semicolons and points": lambda text: text.replace(",", ";").replace("1.392", "1.3920"),
    "tabs": lambda text: text.replace(",", "\t"),
    "declared separator": lambda text: "sep=|\n" + text.replace(",", "|"),
    "windows line ends": lambda text: text.replace("\n", "\r\n"),
    "old mac line ends": lambda text: text.replace("\n", "\r"),
    "header case": in_header(lambda header: header.replace("_", " ").title()),
    "padding": each_line(lambda line: " " + line.replace(",", " ,\xa0") + " "),
    "all quoted": each_line(lambda line: '"' + line.replace(",", '","') + '"'),
    "blank rows": each_line(lambda line: f"\n,,,\n{line}"),
    "trailing separators": each_line(lambda line: line + ",,"),
    "short rows": each_line(lambda line: line.rstrip(",")),
    "title and remarks": lambda text: f"Parking study, 2030; draft\n\n{text}# checked\n",
    "an index column": each_line(lambda line: "," + line),
    "thousands commas": lambda text: text.replace(",1400,", ',"1,400",'),
    "thousands spaces": lambda text: text.replace(",1400,", ",1\u202f400,"),
    "thousands points": lambda text: text.replace(",", ";").replace(".", ",").replace(";1400;", ";1.400;"),
}


@pytest.mark.parametrize("form", FORMS)
def test_ordinary_forms(tmp_path, form):
    clean = case("grid")
    clean.save(tmp_path)
    for name in TABLES:
        path = tmp_path / f"{name}.csv"
        text = re.sub(r"\.0\b", "", path.read_text())
        path.write_bytes(FORMS[form](text).encode())
    assert load(tmp_path) == clean


@pytest.mark.parametrize(
    ("encoding", "name"),
    [
        *((encoding, "解放碑 é") for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")),
        *(("gb18030", name) for name in ("解放碑", "家", "A区1号", "P停车场b", "Château")),
        *(("cp1252", name) for name in ("Château", "Größe", "Müller", "ÉCOLE", "Praça São", "Rue à 5€")),
    ],
)
def test_encodings(corner, encoding, name):
    for path in (corner / "links.csv", corner / "demand.csv", corner / "scenario.toml"):
        path.write_bytes(re.sub("home|corner", name, path.read_text()).encode(encoding))
    scenario = load(corner)
    assert scenario.links["from"][0] == scenario.demand["origin"][0] == scenario.settings.name == name
    assert bool(scenario.notices) != encoding.startswith("utf")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"a,b,road,1\n\xca\xf0\xe0\xf1\xed\xe0\xff,b,road,1\n", "line 3: the text encoding is unknown"),
        (b"a,b,road,1\0\0\n", "not a text file"),
        (b'"a,b,road,1\nb,a,road,1\nb,"c",road,1\n', "line 2: a quote"),
        (b"a,b,road,1,1,200,\na,b,road,1,900,\n", "line 2: more cells than the header's 6"),
        (b"a,b,road,1,900,2,note\n", "line 2: more cells"),
        (
            b'a,b,road,"1,5",\na,b,road,1.5\na,b,road,"1,200"\n',
            "line 4, column 'minutes': '1,200' is ambiguous",
        ),
        (b'a,b,road,1,,"2\nb,a\n', "line 2: a quote"),
        (b"a,b,road,1_0\n", "not a number"),
        (b'a,b,road,"1,20,0"\n', "not a number"),
    ],
)
def test_what_cannot_be_trusted_is_refused(corner, content, message):
    (corner / "links.csv").write_bytes(b"from,to,mode,minutes,capacity,fare\n" + content)
    with pytest.raises(InputError, match=message):
        load(corner)


@pytest.mark.parametrize("number", ["1,200", "1.200"])
def test_a_lone_mark_among_semicolons(corner, edit, number):
    for name in ("links", "lots"):
        edit(corner / f"{name}.csv", ",", ";")
    edit(corner / "links.csv", ".", "")
    edit(corner / "lots.csv", ";110;", f";{number};")
    assert load(corner).lots["spaces"][0] == 1200  # a count has no decimals
    edit(corner / "links.csv", ";200;", f";{number};")
    with pytest.raises(InputError, match=f"line 2, column 'capacity': '{number}' is ambiguous"):
        load(corner)


def test_a_header_sorted_into_the_rows_loses_none(corner):
    header, first, *rest = (corner / "lots.csv").read_text().splitlines()
    (corner / "lots.csv").write_text("\n".join([first, header, *rest]))
    with pytest.raises(InputError, match="line 1 is a row of data above the header"):
        load(corner)


def test_line_numbers_count_titles_blanks_and_broken_cells(corner):
    (corner / "lots.csv").write_text('Lots\n\nlot,kind,note\nstaff,booked,"two\nlines"\n\nkerb,stret,\n')
    with pytest.raises(InputError, match="line 7, column 'kind'"):
        load(corner)


def test_names_are_text(corner, edit):
    for old, new in (("home", "007"), ("office", "7"), ("shop", "NA")):
        for name in ("links.csv", "demand.csv"):
            edit(corner / name, old, new)
    assert load(corner).demand[["origin", "destination"]].iloc[1:].to_numpy().tolist() == [
        ["007", "7"],
        ["007", "NA"],
    ]


def test_yes_and_no(corner):
    (corner / "nodes.csv").write_text("node,through,cruising\na,TRUE,no\nb,yes,0\nhome,False,1\nshop,,\n")
    nodes = load(corner).nodes[:4]
    assert nodes["through"].tolist() == [True, True, False, True]
    assert nodes["cruising"].tolist() == [False, False, True, True]


def test_settings_as_people_type_them(corner, edit):
    for old, new in (
        ("true", "TRUE"),
        ("0.4", "0,4"),
        ('"CNY"', "“CNY”"),
        ('"paths"', "Paths"),
        ("\n", "\r\n"),
    ):
        edit(corner / "scenario.toml", old, new)
    assert load(corner) == case("corner")


def test_workbooks(tmp_path):
    clean = case("grid")
    clean.save(tmp_path)
    for name in TABLES:
        with pd.ExcelWriter(tmp_path / f"{name}.xlsx") as book:
            pd.DataFrame({"About": ["a draft"]}).to_excel(book, sheet_name="Cover", index=False)
            getattr(clean, name).to_excel(book, sheet_name="Data", startrow=2, startcol=1, index=False)
    with pytest.raises(InputError, match=r"both links\.csv and links\.xlsx"):
        load(tmp_path)
    for name in TABLES:
        (tmp_path / f"{name}.csv").unlink()
    assert load(tmp_path) == clean
    assert load(tmp_path).place("lots", 0) == "lots.xlsx row 4"


def write_lots(folder, *rows):
    book = openpyxl.Workbook()
    for row in (("lot", "kind", "spaces", "fee", "search_minutes"), *rows):
        book.active.append(row)
    book.save(folder / "lots.xlsx")
    (folder / "lots.csv").unlink()


def test_a_numeric_cell_keeps_its_value_beside_decimal_commas(corner):
    write_lots(corner, ("staff", "booked", 110, 1.125, "0,5"), ("kerb", "street", 20, "1.125", "2,5"))
    assert load(corner).lots["fee"].tolist() == [1.125, 1125]


def test_a_formula_without_a_value_is_no_blank(corner):
    write_lots(corner, ("staff", "booked", "=100+10"))
    with pytest.raises(InputError, match="row 2: a formula has no saved value"):
        load(corner)


def test_an_archive_that_is_no_workbook(corner):
    with zipfile.ZipFile(corner / "nodes.xlsx", "w") as archive:
        archive.writestr("content.xml", "<a/>")
    with pytest.raises(InputError, match="not a readable workbook"):
        load(corner)


def test_a_cell_merged_over_rows_counts_in_each(corner):
    lots = pd.read_csv(corner / "lots.csv")
    (corner / "lots.csv").unlink()
    lots.to_excel(corner / "lots.xlsx", index=False)
    book = openpyxl.load_workbook(corner / "lots.xlsx")
    book.active.merge_cells("D3:D4")
    book.save(corner / "lots.xlsx")
    assert load(corner).lots["fee"].tolist() == [0, 8, 8, 10]


@pytest.mark.parametrize(
    ("name", "typed"), [("spaces", "Capacity"), ("spaces", "no. of spaces"), ("fee", "price")]
)
def test_a_column_under_another_name_is_asked_about(corner, edit, name, typed):
    edit(corner / "lots.csv", name, typed)
    assert any(f"no column '{name}'" in notice and typed in notice for notice in load(corner).notices)
