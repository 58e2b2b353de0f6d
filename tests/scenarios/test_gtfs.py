import zipfile

import numpy as np
import pandas as pd
import pytest

from parkpermit.scenarios import InputError
from parkpermit.scenarios.importers.gtfs import files as gtfs_files
from parkpermit.scenarios.importers.gtfs import timetable as gtfs_timetable
from parkpermit.scenarios.importers.gtfs import transit_minutes
from tests.cases import public_data
from tests.scenarios.timetables import brute_force

KM = 0.00898315  # degrees along the equator
WALK = 1.3 / 0.08  # minutes for a straight kilometre
TUESDAY = "2024-03-05"
TIMES = "trip_id,arrival_time,departure_time,stop_id,stop_sequence,pickup_type,drop_off_type\n"
WEEK = "service_id,monday,tuesday,wednesday,thursday,friday,saturday,sunday,start_date,end_date\n"
RULES = (
    "from_stop_id,to_stop_id,transfer_type,min_transfer_time,"
    "from_route_id,to_route_id,from_trip_id,to_trip_id\n"
)
HEADWAYS = "trip_id,start_time,end_time,headway_secs\n"
STOPS = "stop_id,stop_lon,stop_lat,parent_station\n" + "".join(
    f"{name},{km * KM},0,{station}\n"
    for name, km, station in (("A", 0, ""), ("B", 5, "S"), ("B2", 5.2, "S"), ("S", 5.1, ""), ("C", 20, ""))
)
CHANGE = {"in": "A 8:00:00,B 8:10:00", "quick": "B2 8:14:00,C 8:30:00", "slow": "B2 8:30:00,C 8:50:00"}


def files_of(runs, **files):
    """Each run is `STOP TIME [PICKUP DROP_OFF]` between commas, and has a route named like it."""
    times = ""
    for trip, calls in runs.items():
        for place, call in enumerate(calls.split(",")):
            stop, time, on, off = [*call.split(), "", "", ""][:4]
            times = f"{trip},{time},{time},{stop},{5 * place + 5},{on},{off}\n" + times
    usual = {
        "stops": STOPS,
        "trips": "route_id,service_id,trip_id\n" + "".join(f"r-{trip},week,{trip}\n" for trip in runs),
        "stop_times": TIMES + times,
        "calendar": WEEK + "week,1,1,1,1,1,0,0,20240101,20240628\n",
    }
    return {f"{name}.txt": text for name, text in (usual | files).items() if text is not None}


def zipped(path, files):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in files.items():
            archive.writestr(name, text)
    return path


@pytest.fixture
def minutes(tmp_path):
    def between(runs, depart="08:00-08:01", date=TUESDAY, kms=(0, 20), walking=None, notices=None, **files):
        feed = zipped(tmp_path / "feed.zip", files_of(runs, **files))
        start, end = ([(km * KM, 0)] for km in kms)
        return transit_minutes(feed, date, depart, start, end, walking, notices=notices).item()

    return between


def test_the_mean_is_over_minutes_of_departure_with_both_walks(minutes):
    runs = {"one": "A 8:05:00,C 8:25:00", "two": "A 8:15:00,C 8:35:00"}
    assert minutes(runs, "08:00-08:10") == np.mean([25, 24, 23, 22, 21, 20, 29, 28, 27, 26])
    # 100 m take 1.6 minutes, so those who leave at 8:04 miss the first bus.
    assert minutes(runs, "08:03-08:05", kms=(0.1, 20.2)) == pytest.approx((22 + 31) / 2 + 0.2 * WALK)


def test_frequencies_repeat_a_trip_and_stop_before_their_end(minutes):
    headways = HEADWAYS + "f,07:00:00,08:10:00,600\nf,08:20:00,09:00:00,1200\n"
    runs = {"f": "A 0:00:00,C 0:20:00"}
    assert minutes(runs, "07:00-08:00", frequencies=headways) == 20 + 4.5
    assert minutes(runs, "08:01-08:02", frequencies=headways) == 19 + 20


def test_calendars(minutes):
    runs, dates = {"t": "A 8:00:00,C 8:20:00"}, "service_id,date,exception_type\nweek,20240309,1\n"
    assert minutes(runs, date="2024-06-28") == 20
    assert minutes(runs, date="2024-03-09", calendar_dates=dates) == 20
    assert minutes(runs, date="2024-03-09", calendar_dates=dates, calendar=None) == 20
    with pytest.raises(
        InputError, match=r"2024-03-10 \(Sunday\); its dates are 2024-01-01 to 2024-06-28.*03-11"
    ):
        minutes(runs, date="2024-03-10")
    with pytest.raises(InputError, match=r"no service on 2024-03-05.*such as 2024-03-04"):
        minutes(runs, calendar_dates=dates + "week,20240305,2\n")
    with pytest.raises(InputError, match="its dates are 2024-03-09 to 2024-03-09"):
        minutes(runs, calendar_dates=dates, calendar=None)
    with pytest.raises(InputError, match="service is from 08:00 to 08:20, so change --depart"):
        minutes(runs, "18:00-19:00")


def test_around_midnight(minutes):
    night = {"t": "A 24:30:00,C 25:00:00"}
    assert minutes(night, "00:20-00:21", "2024-03-09") == 40  # Friday's bus, on a day without service
    assert minutes(night, "23:59-00:01") == minutes(night, "23:59-24:01") == 60.5
    with pytest.raises(InputError, match="no vehicle running"):
        minutes(night, "00:20-00:21", "2024-03-04")
    assert minutes({"t": "A 0:30:00,C 1:00:00"}, "23:50-23:51") == 70
    assert minutes({"t": "A 23:50:00,B 23:59:00,C 0:20:00"}, "23:50-23:51") == 30


def test_blank_times_are_filled_by_distance(minutes):
    assert minutes({"t": "A 8:00:00,B,C 8:40:00"}, kms=(0, 5)) == pytest.approx(10)
    along = (
        "trip_id,arrival_time,departure_time,stop_id,stop_sequence,shape_dist_traveled\n"
        "t,,08:00:00,A,1,0\nt,,,B,2,30\nt,08:40:00,,C,3,40\n"
    )
    assert minutes({"t": "A"}, kms=(0, 5), stop_times=along) == pytest.approx(30)


def test_nobody_boards_or_alights_where_that_is_barred(minutes):
    late = {"late": "A 9:00:00,B 9:10:00,C 9:30:00"}
    assert minutes(late | {"t": "A 8:00:00 1 0,C 8:20:00"}) == 90
    assert minutes(late | {"t": "A 8:00:00,C 8:20:00 0 1"}) == 90
    assert minutes(late | {"t": "A 8:00:00 2 1,B 8:10:00 1 1,C 8:20:00 1 3"}) == 20


@pytest.mark.parametrize(
    ("rules", "expected"),
    [
        ("", 30),
        ("B,B2,2,240", 30),
        ("B,B2,2,241", 50),
        ("B2,B,3", 30),
        ("S,S,2,600", 50),
        ("S,S,2,600\nB,B2,0", 30),
        ("B,B2,3,,,r-quick", 50),
        ("B,B2,3,,r-slow", 30),
        ("B,B2,3,,r-in,r-quick\nB,B2,1,,,,in", 30),
        ("B,B2,3\n,,4,,,,in,slow", 50),
        ("B,B2,5,,,,in,quick", 30),
    ],
)
def test_transfer_rules(minutes, rules, expected):
    assert minutes(CHANGE, transfers=RULES + rules) == expected


def test_walks_along_paths_replace_the_straight_line_where_they_are_known(minutes):
    assert minutes(CHANGE, walking=lambda a, b: np.where(abs(a - b)[:, 0] < KM, 900, np.nan)) == 50
    assert minutes(CHANGE, kms=(0, 20.1), walking=lambda a, b: np.full(len(a), np.nan)) == pytest.approx(
        30 + 0.1 * WALK
    )
    with pytest.raises(InputError, match="no journey from any origin"):
        minutes(CHANGE, walking=lambda a, b: np.full(len(a), np.inf))


def test_pairs_that_transit_serves_badly_are_named(tmp_path):
    feed, notices = zipped(tmp_path / "feed.zip", files_of({"t": "A 8:00:00,B 8:10:00"})), []
    ends, names = [(km * KM, 0) for km in (0.5, 5, 20)], (["home"], ["shop", "school", "farm"])
    found = transit_minutes(feed, TUESDAY, "08:00-08:02", [(0, 0)], ends, notices=notices, names=names)
    assert found[0].tolist() == pytest.approx([0.5 * WALK, (10 + 5 * WALK) / 2, np.inf])
    for said in (
        "farm) have no journey",
        "shop) are quicker on foot",
        "school) have minutes of departure after",
    ):
        assert f"(home to {said}" in "\n".join(notices)


SPELLINGS = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "quoted after a mark": lambda text: ('"' + text.replace(",", '",', 1)).encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "windows": lambda text: text.replace("\n", "\r\n").replace("B2", "Bé").encode("cp1252"),
    "padded": lambda text: text.replace(",", " , ").replace("\n", "\n\n").encode(),
    "comma at the end": lambda text: text.replace("\n", ",\n").replace(",\n", "\n", 1).encode(),
    "ids like blanks": lambda text: (
        text.replace("B2", "NA").replace("quick", "007").replace("slow", "7").encode()
    ),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
@pytest.mark.parametrize("inside", ["", "gtfs/2024/"])
def test_feeds_as_they_are_published(tmp_path, spelling, inside):
    files = {inside + name: SPELLINGS[spelling](text) for name, text in files_of(CHANGE).items()}
    files |= {inside + "frequencies.txt": b"", "__MACOSX/stops.txt": b"\0"}
    feed = zipped(tmp_path / "feed.zip", files)
    with zipfile.ZipFile(feed) as archive:
        archive.extractall(tmp_path / "folder")
    for path in (feed, tmp_path / "folder"):
        assert transit_minutes(path, TUESDAY, "8:00-8:01", [(0, 0)], [(20 * KM, 0)]).item() == 30


def test_a_few_broken_trips_are_left_out_and_counted(minutes):
    notices = []
    runs = CHANGE | {"back": "A 8:00:00,C 7:59:00", "open": "A 8:00:00,C", "lost": "A 8:00:00,X 8:01:00"}
    assert minutes(runs, notices=notices) == 30
    assert notices[0] == (
        "feed.zip: passed over 2 trip(s) that run backwards in time, or lack a time at their first or last "
        "stop (back, open); 1 stop(s) with no position in stops.txt, at 1 call(s) (X)"
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"stop_times": None}, r"has no stop_times\.txt"),
        ({"stops": None, "trips": None}, r"has no stops\.txt, no trips\.txt"),
        ({"calendar": None}, r"has no calendar\.txt or calendar_dates\.txt"),
        ({"calendar": WEEK}, "gives no trip a day"),
        ({"trips": ""}, r"trips\.txt has no rows"),
        ({"stop_times": TIMES}, r"stop_times\.txt has no trip of 2024-03-05"),
        ({"stops": ""}, "6 of 6 rows"),
        ({"stops": STOPS.replace(",", ";")}, r"stops\.txt has no column stop_id"),
        ({"stops": STOPS + "A,1,1\n"}, r"stops\.txt line 7, column 'stop_id': 'A' is there twice"),
        ({"stops": STOPS + "Z,1,91\n"}, "'91' is not a latitude"),
        ({"stops": STOPS + '"Z,1,1\n'}, r"stops\.txt cannot be read"),
        ({"stop_times": TIMES + "\nin,8h,8h,A,1\n"}, r"line 3, column 'arrival_time': '8h' is not a time"),
        ({"calendar": WEEK + "week,1,1,1,1,1,0,0,20240101,20240631"}, "'20240631' is not a date"),
        ({"frequencies": HEADWAYS + "in,7:00:00,9:00:00,0"}, "'0' is no headway"),
        ({"date": "5/3/2024", "depart": "09:00-08:00"}, r"(?s)--date is.*--depart is"),
        ({"depart": "8-9"}, "such as 07:30-09:00"),
        ({"kms": (0, 90)}, r"no stop within 2,000 m of a destination.*70\.0 km"),
        ({"kms": (0, 1e6)}, "longitude and a latitude"),
    ],
)
def test_bad_input_names_its_cause(minutes, change, message):
    with pytest.raises(InputError, match=message):
        minutes(CHANGE, **change)


def test_a_damaged_or_absent_zip(tmp_path):
    whole = zipped(tmp_path / "feed.zip", files_of(CHANGE)).read_bytes()
    for data in (whole[:-50], whole[:50] + bytes(20) + whole[70:], None):
        (tmp_path / "feed.zip").write_bytes(data) if data else (tmp_path / "feed.zip").unlink()
        with pytest.raises(InputError, match=r"cannot be read|does not exist"):
            transit_minutes(tmp_path / "feed.zip", TUESDAY, "08:00-09:00", [(0, 0)], [(KM, 0)])


@pytest.mark.parametrize(
    ("module", "limit"), [(gtfs_files, "FILE_BYTES"), (gtfs_files, "ROWS"), (gtfs_timetable, "CALLS")]
)
def test_limits_of_size(minutes, monkeypatch, module, limit):
    monkeypatch.setattr(module, limit, 5)
    with pytest.raises(InputError, match="more than the limit of 5 "):
        minutes(CHANGE)


def random_feed(rng):
    """Buses that cross a square of 2.7 km about midnight, with barred calls, headways and rules."""

    def clock(time):
        return f"{time // 3600}:{time // 60 % 60:02}:{time % 60:02}"

    places = rng.uniform(0, 2.7 * KM, (14, 2)).round(6)
    stops = "".join(f"s{n},{x},{y},{'hub' * (n < 3)}\n" for n, (x, y) in enumerate(places))
    trips, times, headways, rules = "route_id,service_id,trip_id,block_id\n", TIMES, HEADWAYS, RULES
    time = stop = 0
    for trip in range(40):
        follows = trip % 4 == 3  # the same vehicle as the trip before, and mostly from its last stop
        trips += f"r{trip % 4},{rng.choice(['week', 'tuesday'])},t{trip},b{trip - follows}\n"
        time = time + 30 if follows else 60 * int(rng.integers(0, 30)) + 86400 * int(rng.integers(2))
        calls = [stop if follows and rng.random() < 0.8 else rng.integers(14), *rng.integers(0, 14, 3)]
        if trip % 7 == 0:
            headways += f"t{trip},{clock(time + 60)},{clock(time + 1260)},{rng.choice([300, 420])}\n"
        for place, stop in enumerate(calls):
            leave, barred = time + 30 * int(rng.integers(0, 2)), (rng.random(2) < 0.15).astype(int)
            times += f"t{trip},{clock(time)},{clock(leave)},s{stop},{place},{barred[0]},{barred[1]}\n"
            time = leave + 60 * int(rng.integers(0, 3))
    for _ in range(150):
        one, other = rng.choice(["hub", *(f"s{n}" for n in range(14))], 2)
        sides = [
            [("", ""), (f"r{rng.integers(4)}", ""), ("", f"t{rng.integers(40)}")][rng.integers(3)]
            for _ in "ab"
        ]
        named = ",".join(side[part] for part in (0, 1) for side in sides)
        rules += f"{one},{rng.choice([one, other])},{rng.integers(4)},{rng.integers(400)},{named}\n"
    calendar = WEEK + "week,1,1,1,1,1,0,0,20240101,20240628\ntuesday,0,1,0,0,0,0,0,20240101,20240628\n"
    stops = STOPS.partition("\n")[0] + "\nhub,0,0,\n" + stops
    return files_of(
        {},
        stops=stops,
        trips=trips,
        stop_times=times,
        frequencies=headways,
        transfers=rules,
        calendar=calendar,
    )


@pytest.mark.parametrize("seed", range(8))
def test_random_feeds_agree_with_a_brute_force_search(tmp_path, seed):
    rng = np.random.default_rng(seed)
    feed = zipped(tmp_path / "feed.zip", random_feed(rng))
    origins, destinations = rng.uniform(0, 2.7 * KM, (2, 3, 2))
    depart, span = [("00:00-00:06", range(6)), ("23:57-00:03", range(1437, 1443))][seed % 2]
    ours = transit_minutes(feed, TUESDAY, depart, origins, destinations)
    assert ours == pytest.approx(brute_force(feed, TUESDAY, span, origins, destinations), abs=1e-4)


@pytest.mark.parametrize(
    ("feed", "date"), [("newport/newport_gtfs.zip", "2023-06-13"), ("helsinki/hel_gtfs.zip", "2022-02-22")]
)
def test_real_feeds_agree_with_a_brute_force_search(feed, date):
    path = public_data(f"data/osm/{feed}")
    places = [
        pd.read_csv(path.with_name(f"{n}.csv"))[["lon", "lat"]].to_numpy()[:2]
        for n in ("origins", "destinations")
    ]
    ours = transit_minutes(path, date, "08:00-08:01", *places)
    assert ours == pytest.approx(brute_force(path, date, [480], *places), abs=1e-4)
