"""Tables as people save them: each gives the clean table's result, or names the row and the cause."""

import re

import pytest

from support.cli import call_json
from vqstream.schemas import InputError
from vqstream.streams.sheets.layout import MAX_COLUMNS, read_sheet
from vqstream.streams.sheets.text import MAX_BYTES

TABLES = {
    "fit": """sequence,bitrate_kbps,ms_ssim
Café,1500,0.912
Café,3000,0.945
Café,6000,0.961
Über,1500,0.88
Über,4500,0.931
""",
    "votes": """clip,ann,bob,cy
Café,4.5,4,
Über,1,2.5,2
news,,3,3.5
""",
    "validate": """sequence,bitrate_kbps,psnr,mos,ci95
Café,1500,31.25,2.1,0.3
Café,3000,34.5,3.4,0.2
Café,6000,38.125,4.4,0.25
Über,1500,29.75,1.8,0.3
Über,3000,35.5,3,0.1
Über,6000,35,3.9,0.2
""",
}


def continental(text):
    return text.replace(",", ";").replace(".", ",")


def each_line(text, change):
    return "".join(f"{change(line)}\n" for line in text.splitlines())


SAVED = {
    "semicolons and decimal commas": continental,
    "quoted decimal commas": lambda text: each_line(
        continental(text), lambda line: '"' + line.replace(";", '","') + '"'
    ),
    "Excel's Unicode text": lambda text: text.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 with no mark": lambda text: text.encode("utf-16-be"),
    "UTF-8 with a mark": lambda text: text.encode("utf-8-sig"),
    "Windows-1252": lambda text: continental(text).encode("cp1252"),
    "an old Macintosh's line ends": lambda text: text.replace("\n", "\r"),
    "a title": lambda text: f"Viewing test, March 2026\nRoom 2\n\n{text}",
    "a title padded by a spreadsheet": lambda text: f"Viewing test;;;\n;;;\n{continental(text)}",
    "Excel's line for the separator": lambda text: f"sep=;\n{continental(text)}",
    "capitals": str.upper,
    "empty rows": lambda text: "\n" + text.replace("\n", "\n\n,,\n"),
    "spaces around cells": lambda text: text.replace(",", " , "),
    "empty columns at the right": lambda text: text.replace("\n", ",,\n"),
    "an empty column at the left": lambda text: each_line(text, lambda line: f",{line}"),
    "grouped thousands": lambda text: re.sub(r"\b(\d)(\d00)\b", r"\1.\2", continental(text)),
    "words for missing votes": lambda text: text.replace(",,", ",N/A,").replace(",\n", ",-\n"),
    "a row of means": lambda text: text + "Average" + ",3" * text.splitlines()[0].count(",") + "\n",
    "the header again": lambda text: text + text.splitlines()[0],
}


def outcome(command, data, folder):
    (folder / "table.csv").write_bytes(data.encode() if isinstance(data, str) else data)
    return repr(call_json(command, folder / "table.csv") | {"notes": None}).casefold()


@pytest.mark.parametrize("command", TABLES)
@pytest.mark.parametrize("form", SAVED)
def test_the_clean_table_s_result(command, form, tmp_path):
    assert outcome(command, SAVED[form](TABLES[command]), tmp_path) == outcome(command, TABLES[command], tmp_path)


def test_another_script_s_code_page_is_guessed_and_noted(tmp_path):
    names = ["Вечірні новини", "Футбольний матч", "Прогноз погоди"]
    (tmp_path / "table.csv").write_bytes("".join(["clip;mos\n", *(f"{name};3,5\n" for name in names)]).encode("cp1251"))
    sheet = read_sheet(tmp_path / "table.csv", ["clip"])
    assert (sheet.texts(0), sheet.numbers(1)) == (names, [3.5] * 3)
    assert "row 2: not UTF-8, so read as cp1251" in sheet.notes[0]


def test_decimal_commas_are_not_delimiters_though_every_row_has_as_many(tmp_path):
    (tmp_path / "table.csv").write_text("rate, mbps;quality, ssim\n1,5;0,91\n2,5;0,95\n")
    sheet = read_sheet(tmp_path / "table.csv", ["rate"])
    assert (sheet.numbers(sheet.need("rate")), sheet.numbers(sheet.need("quality"))) == ([1.5, 2.5], [0.91, 0.95])


@pytest.mark.parametrize("name", ["Fußball", "Größe", "España", "Noël à Paris"])
def test_a_lone_western_name_keeps_its_accents(name, tmp_path):
    (tmp_path / "table.csv").write_bytes(f"clip;ann;bob\n{name};4,5;3\nnews;2;3\n".encode("cp1252"))
    assert read_sheet(tmp_path / "table.csv", ["clip"]).texts(0) == [name, "news"]


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"", "is empty"),
        (b"PK\x03\x04", "is a workbook or an archive: save the sheet as CSV"),
        (b"\x89PNG\r\n\x1a\n\x00\x00\x00\rIHDR", "is not text"),
        (b"a,2,0.9\na,4,0.95", "row 1: the table has no header"),
        (b"class,mbps,quality\n", "row 1: there are no rows under the header"),
        (b"class,mbps,quality\na,2,0,9\na,4,0,95", "row 2: there are 4 cells under 3 headings"),
        (b'class,mbps,quality\na,2,0.9\n"a,4,0.95', "row 3: a quotation mark is not closed"),
        (b"Title\n\nclass,mbps,quality\na,2,0.9\na,4,O.95", "row 5, column 'quality': 'O.95' is not a number"),
        (b"class;mbps;quality\na;2;0,9\na;02.Mai;0,95", "row 3, column 'mbps': '02.Mai' is not a number"),
        (b"class,mbps,quality\na,2,0.9\na,4,inf", "row 3, column 'quality': 'inf' is not a number"),
        (b'class,mbps,quality\na,"1,500",31\na,4,35', "row 2, column 'mbps': '1,500' may hold decimals or thousands"),
        (b"class,mbps,MBPS,quality\na,2,2,0.9", "row 1: 2 columns are called 'mbps'"),
        pytest.param(b"a," * (MAX_COLUMNS + 1), "row 1: a table is limited to", id="wide"),
        pytest.param(b"\n" * (MAX_BYTES + 1), "larger than the limit of 16 MB", id="large"),
    ],
)
def test_a_refusal_names_the_row_and_the_cause(data, cause, tmp_path):
    with pytest.raises(InputError, match=re.escape(cause)):
        outcome("fit", data, tmp_path)
