"""Series from files: each publisher's layout, the ways that people save them, and what must be refused."""

import io
import json
import zipfile
from datetime import UTC, date, datetime, time, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from headrace import InvalidRequestError, files, printing
from headrace.files import grids

SAMPLES = Path(__file__).parent / "samples"
OSLO = ZoneInfo("Europe/Oslo")
# The samples' prices run through the hour that comes twice.
PRICES = [31.25, -2.5, 40.75, 40.75, 1204.5, 18.0]
HOURS = [datetime(2025, 10, 25, 22, tzinfo=UTC) + timedelta(hours=hour) for hour in range(6)]
FLOWS = [12.5, 11.25, 140.125, 9.75]
DAYS = [datetime(2024, 1, day, 23, tzinfo=UTC) for day in range(10, 14)]


def read(source, notes=None, **options):
    data = source.encode() if isinstance(source, str) else source
    series = files.read_series(data, note=([] if notes is None else notes).append, **options)
    return [time.ToDatetime(UTC) for time in series.times], series.values[:]


def refusal(source, **options):
    with pytest.raises(InvalidRequestError) as caught:
        read(source, **options)
    return str(caught.value)


def table(*rows, header="time;value"):
    return "\n".join([header, *rows])


def hourly(*values, header="time;value"):
    return table(*(f"2026-01-13T{hour:02}:00Z;{value}" for hour, value in enumerate(values)), header=header)


def workbook(**sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(data := io.BytesIO())
    return data.getvalue()


PRICE_FILES = {
    "entsoe_old.csv": {},
    "entsoe_new.csv": {},
    "entsoe_a44.xml": {},
    "nord_pool.json": {"column": "NO2"},
    "nord_pool.csv": {"column": "NO2"},
    "nord_pool_old.csv": {"column": "NO2"},
    "energi_data_service.csv": {"column": "NO2 EUR"},
    "plain.csv": {"time_zone": "Europe/Oslo"},
}
SAVED = {
    "as is": lambda text: text.encode(),
    "BOM and CRLF": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "UTF-16 with no BOM": lambda text: text.encode("utf-16-be"),
    "Windows-1252 and CR": lambda text: text.replace("\n", "\r").encode("cp1252"),
    "empty rows": lambda text: ("\n" + text.replace("\n", "\n\n")).encode(),
}


@pytest.mark.parametrize("saved", SAVED)
def test_every_layout_gives_the_same_series_however_it_is_saved(saved):
    for name, options in PRICE_FILES.items():
        assert read(SAVED[saved]((SAMPLES / name).read_text("utf-8-sig")), **options) == (HOURS, PRICES), name
    for name in ("nve_sildre.csv", "nve_hydapi.json", "smhi.csv"):
        assert read(SAVED[saved]((SAMPLES / name).read_text("utf-8-sig"))) == (DAYS, FLOWS), name


@pytest.mark.parametrize("name", ["entsoe_old.csv", "entsoe_new.csv", "nord_pool.csv", "plain.csv"])
def test_order_titles_and_totals_change_nothing(name):
    header, *rows = (SAMPLES / name).read_text().splitlines()
    for lines in (
        [header, *reversed(rows)],
        ["Prices", "Exported 2025-11-03 09:00", "", header, *rows, "", "Source: the exchange"],
        [header, *rows[:1], header, *rows[1:]],
        [f'"{line.replace(chr(34), chr(34) * 2)}"' for line in (header, *rows)],
    ):
        assert read("\n".join(lines), **PRICE_FILES[name]) == (HOURS, PRICES)


def test_a_workbook_or_web_page_in_nord_pools_old_layout():
    rows = [line.split(";") for line in (SAMPLES / "nord_pool_old.csv").read_text("utf-8").splitlines()]
    page = "<html><table>" + "".join("<tr><td>" + "</td><td>".join(row) + "</td></tr>" for row in rows)
    assert read(page, column="NO2") == (HOURS, PRICES)
    typed = [[date(2025, 10, 26), row[1], 1.0, price] for row, price in zip(rows[3:], PRICES, strict=True)]
    assert read(workbook(Prices=rows[:3] + typed), column="NO2") == (HOURS, PRICES)


def web_page(head="<tr><th>Time (UTC)<th>NO2", cell="<td>{}", above=""):
    """With the end tags that HTML lets a page leave out."""
    rows = (f"<tr><td>{hour:%Y-%m-%d<br>%H:%M}" + cell.format(it) for hour, it in zip(HOURS, PRICES, strict=True))
    return f"<!-- saved -->{above}<table>{head}{''.join(rows)}</table>"


WEB_PAGES = {
    "plain": web_page(),
    "a long head": web_page(above=f"<style>{'td {} ' * 1000}</style>"),
    "within another table": web_page(above="<table><tr><td>Menu<td>"),
    "a header in its own table": web_page("<tr><th>Time (UTC)<th>NO2</table><table>"),
    "a zone in the caption": web_page("<caption>All times in UTC</caption><tr><th>Time<th>NO2"),
    "a zone in the heading": web_page("<tr><th>Time<th>NO2", above="<h1>All times in UTC</h1>"),
    "a title across": web_page("<tr><th colspan=2>Prices<tr><th>Time (UTC)<th>NO2"),
    "scripts and sort keys": web_page(cell='<td><span style="display: none">7</span>{}<script>1</script>'),
    "merged headings": web_page(
        "<tr><th rowspan=2>Time (UTC)<th colspan=2>NO1<th colspan='2'>NO2<tr><th>EUR<th>NOK<th>NOK<th>EUR",
        "<td colspan=2>1<td>2<td>{}",
    ),
}


@pytest.mark.parametrize("name", WEB_PAGES)
def test_a_web_page_is_read_as_a_browser_shows_it(name):
    assert read(WEB_PAGES[name], column="NO2 EUR" if name == "merged headings" else "NO2") == (HOURS, PRICES)


def test_a_cell_that_spans_rows_moves_no_value_to_another_column():
    rows = "<tr><td rowspan=3>2026-01-13<td>00:00<td rowspan=2>1<td>5<tr><td>01:00<td>6<tr><td>02:00<td>3<td>7"
    page = f"<table><tr><th>Date<th>Hour<th>NO1<th>NO2{rows}</table>"
    assert [read(page, column=area, time_zone="UTC")[1] for area in ("NO1", "NO2")] == [[1, 1, 3], [5, 6, 7]]


def test_a_footnotes_mark_is_no_digit():
    assert '"40.75²" in row 4, where a number should be' in refusal(web_page().replace("40.75", "40.75<sup>2</sup>"))


@pytest.mark.parametrize("cell", ["<td colspan=9999>", "<td colspan=9999 rowspan=9999><td>" + "<tr>" * 20])
def test_spans_count_towards_the_limit_on_cells(cell):
    assert "5,000,000 cells" in refusal("<table>" + cell * 600)


def test_a_declared_code_page_or_a_stray_byte_spoils_no_name():
    page = web_page("<tr><th>Time (UTC)<th>Pļaviņas", above='<meta charset="windows-1257">')
    assert read(page.encode("cp1257"), column="Pļaviņas") == (HOURS, PRICES)
    joined = hourly(1, 2, header="time;Tromsø").encode() + "\nKälla: SMHI".encode("cp1252")
    assert read(joined, column="Tromsø")[1] == [1, 2]


@pytest.mark.parametrize("unit", ["-", "m3/s", "GWh", "%", "[m]"])
def test_a_row_of_units_leaves_the_names_above_it(unit):
    assert read(hourly(1, 2, header=f"time;Lake\nUTC;{unit}"), column="Lake")[1] == [1, 2]


def test_a_workbooks_own_dates_times_and_sheets():
    rows = [["Dato", "Kl", "Pris"], [date(2026, 1, 5), time(0), 1], [None, time(0, 59, 59, 999000), "2,5"]]
    data = workbook(NO1=rows, NO2=[*rows[:2], [None, time(1), 7]], Notes=[["Made up"]])
    assert '"NO1 Pris", "NO2 Pris"' in refusal(data, time_zone="UTC")
    assert read(data, column="NO1", time_zone="UTC") == (
        [datetime(2026, 1, 5, h, tzinfo=UTC) for h in (0, 1)],
        [1, 2.5],
    )


@pytest.mark.parametrize(
    "form",
    [
        *("%Y-%m-%d %H:%M", "%Y/%m/%d %H:%M:%S", "%d.%m.%Y %H.%M", "%d.%m.%y kl. %H:%M", "%d/%m/%Y %H:%M"),
        *("%m/%d/%Y %I:%M %p", "%d-%b-%Y %H:%M", "%a %d %B %Y, %H:%M", "%b %d, %Y %H:%M", "%Y%m%d%H%M", "%Y-%m-%d;%H"),
        *(
            "%Y-%m-%dT%H:%M:%S.000+01:00",
            "%Y-%m-%d %H:%M:%S +0100",
            "%Y-%m-%d %H:%M CET",
            "%Y-%m-%d;%H:%M",
            "%Y;%m;%d;%H",
        ),
    ],
)
def test_spellings_of_times(form):
    times = [datetime(2026, 2, 1, 22, tzinfo=OSLO) + timedelta(hours=hour) for hour in range(4)]
    header = ["time", "date;hour", "", "year;month;day;hour"][form.count(";")]
    text = table(*(f"{time:{form}};{time.hour}" for time in times), header=f"{header};value")
    assert read(text, time_zone="Europe/Oslo") == (times, [22, 23, 0, 1])


@pytest.mark.parametrize(
    ("first", "second", "expected"),
    [
        ("46027.5", "46027.541666667", "2026-01-05T12:00Z"),
        ("1767614400", "1767618000", "2026-01-05T12:00Z"),
        ("2026-01-05T07:00-05:00", "2026-01-05T08:00-05:00", "2026-01-05T12:00Z"),
        ("2026-01-05 12:00-13:00", "2026-01-05 13:00-14:00", "2026-01-05T12:00Z"),
        ("2026-01-05 22:00 - 22:59", "2026-01-05 23:00 - 23:59", "2026-01-05T22:00Z"),
        ("2026-W02", "2026-W03", "2026-01-05T00:00Z"),
        ("2026-07", "2026-08", "2026-07-01T00:00Z"),
    ],
)
def test_other_ways_to_tell_time(first, second, expected):
    times, values = read(table(f"{first};1", f"{second};2"), time_zone="UTC")
    assert (times[0], values) == (datetime.fromisoformat(expected), [1, 2])


def test_hours_counted_from_one_and_times_that_mark_ends():
    midnight = datetime(2026, 1, 13, tzinfo=UTC)
    counted = table(*(f"2026-01-13;{hour};{hour}" for hour in range(1, 25)), header="date;hour;value")
    ending = table(*(f"2026-01-13 {hour:02}:00;{hour}" for hour in range(1, 25)))
    assert "`times_mark`" in refusal(ending, time_zone="UTC")
    expected = [midnight + timedelta(hours=hour) for hour in range(24)], list(range(1, 25))
    assert read(counted, time_zone="UTC") == read(ending, time_zone="UTC", times_mark="end") == expected


def test_spellings_of_numbers():
    spelt = [
        "\u22121,5",
        "\u20132,5",
        "3,5-",
        "(4,5)",
        "1\u00a0234,5",
        "1.234,5",
        "1.234",
        "1,5E3",
        "+7",
        ",5",
        "8,5 €",
    ]
    assert read(hourly(*spelt))[1] == [-1.5, -2.5, -3.5, -4.5, 1234.5, 1234.5, 1234, 1500, 7, 0.5, 8.5]
    assert read(hourly("1,234.5", "1,234", "2.500"))[1] == [1234.5, 1234, 2.5]
    assert read(hourly("1.234", "987"), decimal="comma")[1] == [1234, 987]
    assert read(hourly("1.234", "987"), decimal="point")[1] == [1.234, 987]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (table("01/02/2026;1", "02/02/2026;2"), "could be 1 February 2026 or 2 January 2026. Set `date_order`"),
        (table("26-01-05;1", "26-01-06;2"), '"dmy" or "ymd"'),
        (table("2026-01-05 01:00;1", "2026-01-05 02:00;2"), "does not say in which time zone. Set `time_zone`"),
        (table("2026-07-05 01:00 CET;1", "2026-07-05 02:00 CET;2"), "when clocks showed another time"),
        (hourly("1.234", "987"), '"1.234" on line 2, which could be 1.234 or 1234. Set `decimal`'),
        (hourly("1,5", "1.234"), "Set `decimal`"),
        (hourly("1 €", "2 kr"), "Use one currency"),
        (
            hourly(1, "", 3),
            "gap from 2026-01-13T01:00:00Z to 2026-01-13T02:00:00Z, after the value on line 2. Set `gaps`",
        ),
        (hourly(1, "-9999", 3), "has a gap"),
        (hourly(1, 2, 3, 4, 5).replace("2026-01-13T02:00Z;3\n", ""), "has a gap"),
        (hourly(1, 2, 3).replace("T02", "T05"), "has a gap"),
        (hourly(1, "#DIV/0!", 3), '"#DIV/0!" on line 3, where a number should be'),
        (hourly(1, "1e999", 3), "on line 3, where a number should be"),
        (hourly(1, 2, 3).replace("T01", "T00"), "two values for 2026-01-13T00:00:00Z: 1 on line 2 and 2 on line 3"),
        (hourly(1, 2, 3).replace("13T01", "32T01"), "on line 3, and there is no such time"),
        *((hourly(1, 2, 3).replace(f"-13T0{row}", "x"), f"on line {row + 2}, where a time") for row in range(3)),
        *((hourly(1, 2, 3).replace(f"2026-01-13T0{row}:00Z", ""), f"nothing on line {row + 2}") for row in range(3)),
        (hourly("1,5", "2,5").replace(";", ","), "on line 2 beyond its last heading"),
        (hourly("1;2", "3;4", header="time;NO1;NO2"), 'has 2 series: "NO1", "NO2". Set `column`'),
        (hourly(";0", ";0", header="time;flow;quality"), "has no values, unless"),
        (table("2026-01-13 00:00Z - 02:00Z;1", "2026-01-13 01:00Z - 03:00Z;2"), "overlap, on line 2 and on line 3"),
        (
            table("2026-03-29 01:00;1", "2026-03-29 02:00;2", header="Time (CET);x"),
            "line 3, in the hour that the clocks skip",
        ),
        (table("2026-01-13;3;1", "2026-01-13;4;2", header="date;hour;x"), "counts from 0 or from 1"),
        (hourly("", "").replace(";", ","), "has no values"),
        ("", "is empty"),
        ("a;b\n1;2", "no column of times"),
        ("<!DOCTYPE html><title>Sign in</title>", "a web page, or XML, with no table rows"),
        ("<table><tr><td><![x]>", "a damaged web page"),
        ('{"prices": 1}', "JSON of no known shape"),
        (b"\xd0\xcf\x11\xe0", "old .xls"),
        (b"PK\x03\x04 cut short", "no sound .xlsx"),
        (
            "<Acknowledgement_MarketDocument><Reason><text>No data</text></Reason></Acknowledgement_MarketDocument>",
            "No data",
        ),
        ('<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>', "declares a document type"),
    ],
)
def test_what_is_doubtful_is_refused_with_its_cause(text, words):
    assert words in refusal(text)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"column": "SE3"}, 'no series "SE3". Set `column` to one of "value"'),
        ({"time_zone": "Europe/Olso"}, 'Did you mean "Europe/Oslo"?'),
        ({"colum": "x"}, 'Did you mean "column"?'),
        ({"gaps": "zero"}, 'Use "hold" or "interpolate"'),
        ({"start": "tomorrow"}, "Give a date or time"),
        ({"start": "2027-01-01"}, "no values from 2026-12-31T23:00:00Z. Its rows run from 2026-01-13T00:00:00Z"),
        ({"end": "2025-07-01", "time_zone": "Europe/Oslo"}, "no values before 2025-07-01 00:00 CEST. Its rows"),
        ({"scale": float("nan")}, "Give a number"),
    ],
)
def test_options_are_checked(options, words):
    assert words in refusal(hourly(1, 2), **options)


def test_options_settle_what_is_doubtful():
    notes, gapped = [], hourly(1, 2, "", "", 8, 9)
    assert read(gapped, notes, gaps="hold")[1] == [1, 2, 2, 2, 8, 9]
    assert "1 gap of 2 hours" in notes[0]
    assert read(gapped, gaps="interpolate") == read(hourly(1, 2, 4, 6, 8, 9))
    assert read(gapped, start="2026-01-13T04:00Z", scale=10)[1] == [80, 90]
    assert read(gapped, end="2026-01-13 03:00", time_zone="Europe/Oslo")[1] == [1, 2]
    assert read(table("01/02/2026;1", "01/03/2026;2"), date_order="mdy")[0][0] == datetime(2026, 1, 2, tzinfo=OSLO)
    winter = table("2026-03-29 01:00;1", "2026-03-29 02:00;2", header="Time (CET);x")
    assert read(winter, time_zone="UTC+1")[0][1] == datetime(2026, 3, 29, 1, tzinfo=UTC)


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        (hourly(1, 2, "n/e"), {}, "1 blank row"),
        (hourly(1, 2) + "\nTotal;3", {}, "no times on line 4"),
        (hourly(1, 2) + "\n2026-01-13T01:00Z;2", {}, "repeats 1 time"),
        (hourly("1;", "2;", header="time;NO1;NO2"), {}, 'no numbers under "NO2"'),
        (hourly(1, 2, header="time;øre/kWh"), {}, "`scale`"),
        (table("2026-01-13;1", "2026-01-14;2"), {}, "days in CET/CEST"),
        (table("2026-01-13 01:00;1", "2026-01-13 02:00;2", header="UTC;x"), {"time_zone": "Europe/Oslo"}, "are in UTC"),
    ],
)
def test_what_is_left_out_or_assumed_is_told(text, options, words):
    notes = []
    assert read(text, notes, **options)[1] == [1, 2]
    assert [words in note for note in notes] == [True]
    with pytest.warns(files.FileWarning):
        files.read_series(text.encode(), **options)


def test_a_series_ends_where_its_file_does():
    times, values = read(table("2026-01-13T00:00Z - 2026-01-13T01:00Z;5"))
    assert (2 * (times[1] - times[0]), values) == (timedelta(hours=1), [5, 5])
    for days, end in (((24, 25), "2026-10-25T23:00Z"), ((24, 25, 26), "2026-10-26T23:00Z")):
        times, _ = read(table(*(f"2026-10-{day};1" for day in days)))
        assert times[-1] + (times[-1] - times[-2]) == datetime.fromisoformat(end)


def test_headings_may_be_in_capitals():
    for name in ("energi_data_service.csv", "entsoe_old.csv"):
        assert read((SAMPLES / name).read_text().upper(), **PRICE_FILES[name]) == (HOURS, PRICES)
    assert read((SAMPLES / "nve_sildre.csv").read_text("utf-8-sig").upper()) == (DAYS, FLOWS)


def test_the_step_may_change():
    quarters = [f"2026-01-13T03:{minute:02}Z;9" for minute in (0, 15, 30, 45)]
    assert len(read("\n".join([hourly(1, 2, 3), *quarters]))[1]) == 7


def test_a44_repeats_resolutions_and_auctions():
    text = (SAMPLES / "entsoe_a44.xml").read_text()
    assert read(text, column="Sequence 2")[1] == [7, 7, 9, 9, 9, 9]
    assert "has a gap" in refusal(text.replace("A03", "A01"))
    first = text[text.index("<TimeSeries>") : text.index("</TimeSeries>")] + "</TimeSeries>"
    assert read(text.replace(first, first * 2)) == (HOURS, PRICES)
    later = first.replace("26T04:00", "26T05:30").replace("25T22:00", "26T04:00").replace("PT60M", "PT15M")
    times, values = read(text.replace(first, later + first))
    assert (values, times[-1]) == (PRICES * 2, datetime(2025, 10, 26, 5, 15, tzinfo=UTC))
    assert "PT60M" in refusal(text.replace(first, first + first.replace("PT60M", "PT15M")))
    assert "may come once" in refusal(text.replace("<position>6", "<position>7"))
    assert "more than 2,000,000 values" in refusal(text.replace("2025-10-26T04", "2925-10-26T04"))


def test_workbooks_are_bounded_and_expand_no_entities(monkeypatch):
    data = workbook(A=[["time", "x"], ["2026-01-13", 1], ["2026-01-14", 2]])
    with zipfile.ZipFile(io.BytesIO(data)) as old, zipfile.ZipFile(changed := io.BytesIO(), "w") as new:
        for name in old.namelist():
            new.writestr(name, b'<!DOCTYPE a [<!ENTITY b "c">]>' * ("sheet2" in name) + old.read(name))
    assert "declares a document type" in refusal(changed.getvalue())
    for limit, words in (("MAX_CELLS", "cells"), ("MAX_UNPACKED_BYTES", "when unpacked")):
        monkeypatch.setattr(grids, limit, 5)
        assert words in refusal(data)


def test_scenarios_side_by_side_or_one_under_another():
    wide = files.read_scenarios(SAMPLES / "scenarios.csv", time_zone="Europe/Oslo")
    assert {name: series.values[0] for name, series in wide.items()} == {"1996": 12.5, "2010": 25, "2018": 13.5}
    long = pd.read_csv(SAMPLES / "scenarios.csv").melt("date", var_name="scenario", value_name="flow")
    assert list(files.read_scenarios(long, time_zone="Europe/Oslo").values()) == list(wide.values())


def test_pandas_and_what_read_prints():
    column = pd.Series(PRICES, pd.DatetimeIndex(HOURS).tz_convert("Europe/Oslo"))
    assert read(column) == read(column.tz_localize(None), time_zone="Europe/Oslo") == (HOURS, PRICES)
    assert read(pd.DataFrame({"a": column, "b": 0}), column="a") == (HOURS, PRICES)
    assert read(printing.to_json(files.read_series(column))) == (HOURS, PRICES)
    assert read(json.dumps({"value": [{"date": 1000 * int(t.timestamp()), "value": "1.5"} for t in HOURS]}))[0] == HOURS
    assert "has a gap" in refusal(column.where(column > 0))


@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(
    change=st.sampled_from(["2026-03-29T01:00Z", "2026-10-25T01:00Z"]),
    minutes=st.sampled_from([15, 30, 60]),
    before=st.integers(0, 10),
    with_ends=st.booleans(),
    newest_first=st.booleans(),
)
def test_local_times_come_back_through_both_clock_changes(change, minutes, before, with_ends, newest_first):
    step = timedelta(minutes=minutes)
    edges = [datetime.fromisoformat(change) + (index - before) * step for index in range(21)]
    local = [f"{edge.astimezone(OSLO):%d.%m.%Y %H:%M}" for edge in edges]
    rows = [f"{local[at]}{f' - {local[at + 1]}' * with_ends};{at}" for at in range(20)]
    text = table(*rows[:: -1 if newest_first else 1])
    assert read(text, time_zone="Europe/Oslo") == (edges[:-1], list(range(20)))


@settings(max_examples=300, derandomize=True, deadline=None, database=None)
@given(
    name=st.sampled_from(list(PRICE_FILES)),
    at=st.floats(0, 1),
    cut=st.integers(0, 9),
    new=st.text('09-:.,;"\n <Z', max_size=3),
)
def test_a_damaged_file_is_read_or_refused(name, at, cut, new):
    text = (SAMPLES / name).read_text("utf-8")
    place = int(at * len(text))
    try:
        times, values = read(text[:place] + new + text[place + cut :], **PRICE_FILES[name])
    except InvalidRequestError as error:
        assert error.faults[0].description.endswith((".", "?"))
    else:
        assert times == sorted(set(times))
        assert len(times) == len(values) > 0
