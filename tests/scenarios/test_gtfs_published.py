"""Feeds as they are published: several at once, on demand, out of date, with orphans, and nested in zips."""

import shutil
import zipfile

import numpy as np
import pytest

from parkpermit.experiments.cli import main
from parkpermit.scenarios import InputError, load
from parkpermit.scenarios.importers.gtfs import transit_minutes
from tests.cases import DATA
from tests.scenarios.test_gtfs import (
    CHANGE,
    HEADWAYS,
    KM,
    RULES,
    STOPS,
    TUESDAY,
    WEEK,
    files_of,
    minutes,  # noqa: F401
    random_feed,
    zipped,
)

# ruff: noqa: F811
ENDS = [(0, 0)], [(20 * KM, 0)]


@pytest.mark.parametrize(
    ("case", "feeds", "expected", "said"),
    [
        ("block-id", "feed", 21, []),
        ("board-at-last-stop-of-linked-trip", "feed", 20, []),
        ("flex-feed-refused", "feed", 20, ["2 trip(s) where they run on demand (x1, x2)"]),
        ("flex-tail-drops-trip", "feed", 20, ["on demand (t1)"]),
        ("flex-window-interpolated", "feed", None, ["on demand (t1)"]),
        ("orphan-trips", "feed", 50, ["in no calendar (t1)", "not in trips.txt (t0)"]),
        ("past-feed-end", "feed", None, ["after its feed_end_date, 2025-12-31"]),
        ("two-feeds", "rail bus", 20, ["read 2 feeds"]),
        ("two-feeds", "bus rail", 20, []),
        ("zip-in-zip", "outer.zip", 20, []),
    ],
)
def test_reported_faults(case, feeds, expected, said, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(shutil.copytree(DATA / "faults" / "feeds" / case, tmp_path / case))
    if case == "zip-in-zip":
        zipfile.main(["-c", "bus.zip", "feed"])
        zipfile.main(["-c", "outer.zip", "bus.zip"])
    assert main(["import", "osm", "map.osm", "--out", "roads"]) == 0
    command = (
        "attach roads --lots roads/parking.csv --destinations destinations.csv --origins origins.csv "
        "--settings study.toml --date 2026-06-09 --depart 08:00-08:01 --fare 2 --out study"
    )
    code = main([*command.split(), *(f"--gtfs={feed}" for feed in feeds.split())])
    heard = " ".join(capsys.readouterr().err.split())
    assert [words for words in said if words not in heard] == []
    assert code == (2 if expected is None else 0)
    if expected:
        assert load("study").links.query("mode == 'transit'")["minutes"].item() == expected


@pytest.mark.parametrize(
    ("blocks", "rules", "more", "expected"),
    [
        ("v,v,", "", {}, 30),
        ("v,w,", "", {}, 50),
        ("v,v,", ",,5,,,,in,quick", {}, 50),
        ("v,v,", ",,4,,,,in,slow", {}, 50),
        ("v,v,", "", {"quick": "B2 8:09:00,C 8:30:00"}, 50),  # no vehicle can run both
        ("v,v,", "", {"quick": "A 8:14:00 1 0,C 8:30:00"}, 50),  # it runs empty to its next trip
        ("v,v,", "", {"in": "A 8:00:00,B 8:10:00 1 1", "quick": "B 8:14:00 1 1,C 8:30:00"}, 30),
    ],
)
def test_riders_stay_seated_within_a_block(minutes, blocks, rules, more, expected):
    rows = (f"{trip},week,{block}\n" for trip, block in zip(CHANGE, blocks.split(","), strict=True))
    files = {
        "trips": "trip_id,service_id,block_id\n" + "".join(rows),
        "stops": STOPS.replace(str(5.2 * KM), str(5.1 * KM)),
    }
    assert minutes(CHANGE | more, transfers=RULES + "S,S,2,600\n" + rules, **files) == expected


def test_a_repeating_trip_is_in_no_block(minutes):
    runs = {"in": "A 8:00:00,B 8:10:00", "on": "B 8:11:00,C 8:30:00"}
    files = {"trips": "trip_id,service_id,block_id\nin,week,v\non,week,v", "transfers": RULES + "B,B,2,300"}
    assert minutes(runs, frequencies=HEADWAYS + "on,8:11:00,9:00:00,600", **files) == 40


def test_both_stops_of_a_link_between_trips_are_served(minutes):
    runs = {"in": "A 8:00:00,B 8:10:00", "on": "C 8:20:00,A 9:00:00", "late": "A 9:00:00,B 9:10:00,C 9:20:00"}
    linked = RULES + ",,4,,,,in,on"
    assert minutes(runs, transfers=linked) == minutes(runs, kms=(5, 20), transfers=linked) == 20
    assert minutes(runs | {"in": "A 8:00:00,B 8:10:00 1 0"}, kms=(5, 20), transfers=linked) == 80


def two_feeds(folder, **rail):
    """A bus from A to B and a train from B2 to C, whose feed calls them A and B, with the same trip id."""
    stops = f"stop_id,stop_lon,stop_lat\nA,{5.2 * KM},0\nB,{20 * KM},0\n"
    bus = files_of(
        {"t": "A 8:00:00,B 8:10:00"}, transfers=RULES + "B,A,3", agency="agency_timezone\nEurope/Paris"
    )
    train = files_of(rail.pop("runs", {"t": "A 8:14:00,B 8:30:00"}), stops=stops, **rail)
    return [zipped(folder / "bus.zip", bus), zipped(folder / "rail.zip", train)]


def test_people_change_between_feeds_whose_ids_collide(tmp_path):
    feeds = two_feeds(tmp_path)
    both = zipped(
        tmp_path / "all.zip", {f"{n}\\{feed.name}": feed.read_bytes() for n, feed in enumerate(feeds)}
    )
    for given in (feeds, feeds[::-1], [*feeds, feeds[0]], both):
        assert transit_minutes(given, TUESDAY, "08:00-08:01", *ENDS).item() == 30


def test_feeds_in_two_time_zones(tmp_path):
    feeds = two_feeds(tmp_path, runs={"t": "A 7:14:00,B 7:30:00"}, agency="agency_timezone\nUTC")
    assert transit_minutes(feeds, TUESDAY, "08:00-08:01", *ENDS).item() == 30
    assert transit_minutes(feeds, "2024-06-04", "08:00-08:01", *ENDS).item() == 90  # summer time
    with pytest.raises(InputError, match="time zone 'Paris'"):
        transit_minutes(two_feeds(tmp_path, agency="agency_timezone\nParis"), TUESDAY, "08:00-08:01", *ENDS)


def test_a_feed_split_in_two_gives_the_same_times(tmp_path):
    rng = np.random.default_rng(0)
    files = random_feed(rng) | {"transfers.txt": ""}
    header, *trips = files["trips.txt"].splitlines(keepends=True)
    halves = [
        zipped(tmp_path / f"{n}.zip", files | {"trips.txt": header + "".join(own)})
        for n, own in enumerate((trips[:20], trips[20:]))
    ]
    places = rng.uniform(0, 2.7 * KM, (2, 5, 2))
    whole, split, half = (
        transit_minutes(feed, TUESDAY, "00:00-00:10", *places)
        for feed in (zipped(tmp_path / "whole.zip", files), halves, halves[0])
    )
    assert split == pytest.approx(whole) and (half > whole).any()


@pytest.mark.parametrize(
    ("rail", "said"),
    [
        ({"calendar": WEEK + "week,0,0,0,0,0,1,1,20240101,20240628"}, "no service on 2024-03-05"),
        ({"runs": {"t": "A 22:00:00,B 22:30:00"}}, "from 22:00 to 22:30"),
        ({"stop_times": "trip_id,stop_sequence,location_group_id\nt,1,z\nt,2,z"}, "on demand (t)"),
    ],
)
def test_an_idle_feed_does_no_harm_to_the_others(tmp_path, rail, said):
    notices, feeds = [], two_feeds(tmp_path, **rail)
    assert transit_minutes(feeds, TUESDAY, "08:00-08:01", [(0, 0)], [(5 * KM, 0)], notices=notices) == 10
    assert "adds nothing: rail.zip" in notices[0] and said in notices[0]


def test_one_feed_out_of_date_is_an_error(tmp_path):
    feeds = two_feeds(tmp_path, calendar=WEEK + "week,1,1,1,1,1,0,0,20230101,20231231")
    with pytest.raises(InputError, match=r"rail\.zip has no service.*2023-01-01 to 2023-12-31"):
        transit_minutes(feeds, TUESDAY, "08:00-08:01", *ENDS)


def test_doubtful_dates(minutes):
    def said(**files):
        notices = []
        minutes(CHANGE | {"all": "A 8:00:00,C 9:00:00"}, notices=notices, **files)
        return " ".join(notices[:-1])

    assert said(feed_info="feed_start_date,feed_end_date\n20240305,20240305") == ""
    assert "before its feed_start_date, 2024-04-01" in said(feed_info="feed_start_date\n20240401")
    assert "unreadable feed_end_date (soon)" in said(feed_info="feed_end_date\nsoon")
    holiday = {
        "trips": "trip_id,service_id\nin,week\nquick,week\nslow,week\nall,feast",
        "calendar_dates": "service_id,date,exception_type\nweek,20240305,2\nfeast,20240305,1",
    }
    assert "only 1 trip(s) on 2024-03-05, against 3 on Tuesday" in said(**holiday)


def test_departures_outside_the_hours_of_service(minutes):
    runs, notices = {"night": "A 1:00:00,C 1:20:00", "noon": "A 12:00:00,C 12:20:00"}, []
    with pytest.raises(InputError, match="runs from 01:00 to 01:20, from 12:00 to 12:20, so change --depart"):
        minutes(runs, "07:30-08:30")
    minutes(runs, "10:00-12:00", notices=notices)
    assert "wait for the first vehicle until 12:00" in notices[0]


def test_orphans_are_counted_in_one_notice_with_the_largest_first(minutes):
    notices = []
    runs = CHANGE | {f"lost{n}": "A 8:00:00,C 8:01:00" for n in range(4)}
    trips = "trip_id,service_id\nin,week\nquick,week\nslow,WEEK\nbare1,week\nbare2,week\nbare3,week"
    assert minutes(runs, notices=notices, trips=trips, transfers=RULES + "B,Y,3\nY,B,3") == 30
    counts = [part.split()[0] for part in notices[0].removeprefix("feed.zip: passed over").split(";")]
    assert counts == ["4", "3", "2", "1"] and len(notices) == 2


@pytest.mark.parametrize(
    ("signs", "stray"),
    [
        (['"Centre', "Park", '"Mill"'], 1),
        (['"Centre', 'Park"', "Mill"], 2),
        (["Centre", "Park", '"Mill 5""'], 1),
        (['"Centre, east"', '"The ""Park"""', '"Mill\nand pond"'], 0),
    ],
)
@pytest.mark.parametrize("row", ["{trip},week,{sign}\n", '{sign},"{trip}","week"\n'])
def test_a_stray_quotation_mark_loses_no_trip(minutes, signs, stray, row):
    trips = row.format(trip="trip_id", sign="trip_headsign").replace("week", "service_id")
    trips += "".join(row.format(trip=trip, sign=sign) for trip, sign in zip(CHANGE, signs, strict=True))
    notices = []
    assert minutes(CHANGE, trips=trips, notices=notices) == 30
    assert f"passed over {stray} stray quotation" in notices[0] if stray else len(notices) == 1
    assert "not in trips.txt" not in notices[0]


def test_a_ride_that_no_vehicle_could_make_gets_a_notice(minutes):
    notices = []
    minutes({"flash": "A 8:00:00,C 8:00:00", "express": "A 8:00:00,C 8:04:00"}, notices=notices)
    assert "1 trip(s) go faster than 400 km/h between two stops (flash)" in notices[0]
