//! Tables as people save them.

mod common;

use std::io::Write;

use common::*;
use proptest::prelude::*;
use sphericov_io::*;

const CLEAN: &str =
    "time,lat,lon,value\n2016-01-31,-12.5,-170,1234.5\n2016-01-31,3,10.25,-0.5\n2016-02-01,45,0,7\n";
const SAVED: [&str; 12] = [
    "\u{feff}Date;Latitude;Longitude;SST\r\n31.01.2016;-12,5;-170;1.234,5\r\n31.01.2016;3;10,25;-0,5\r\n\r\n;;;\r\n01.02.2016;45;0;7\r\n",
    "Buoys, with lat and lon\n# note\n\nTIME\tLAT\tLONG\tt2m\nUTC\tdegrees_north\tdegrees_east\tK\n1/31/2016\t12.5S\t170W\t1234.5\n1/31/2016\t3N\t10°15'E\t−0.5\n2/1/2016\t45\t0\t7",
    "\"time\" \"lat\" \"lon\" \"value\"\n\"1\" \"31 Jan 2016\"  -12.5 190 1234.5\n\"2\" \"Jan 31, 2016\" 3 10.25 -.5\n\"3\" \"1st February 2016\" 45 360 7\n",
    ",time,lat,lon,sst\n0,2016-01-31 00:00:00+00:00,-12.5,-170,\"1,234.5\"\n1,2016-01-31T01:00+01:00,3,10.25,-5e-1\n2,2016-02-01T00:00:00Z,45,0,7\n",
    "\"\",\"date\",\"lat\",\"lon\",\"sst\",\"ship\"\n\"1\",20160131,-12.5,-170,1234.5,\"a\nb\"\n\"2\",20160131,3,10.25,-0.5,c\n\"3\",20160201,45,0,7,d\n",
    "# time lat lon value\n2016/01/31 -12.5 -170 1234.5\n# half way\n2016/01/31 3 10.25 -0.5\n2016/02/01 45 0 7\n",
    "Year, Month, Day, Lat (°N), Lon (°E), Temp [C]\n2016, 1, 31, -12.5, -170, 1234.5\n2016, 1, 31, 3, 10.25, -0.5\n2016, 2, 1, 45, 0, 7\n",
    "date,time,lat,lon,value\r2016-01-31,12:00 AM,-12.5,-170,1234.5\r2016-01-31,00:00,3,10.25,-0.5\r2016-02-01,0:00,45,0,7\r",
    "time,lat,lon,value,\n2016-01-31,-12.5,-170,1234.5,\ntime,lat,lon,value,\n2016-01-31,3,10.25,-0.5,\n2016-02-01,45,0,7,\n",
    "time,lat,lon,value\n2016-01-31,-12.5,-170,1234.5\n2016-01-31,3,10.25,-0.5\n2016-02-01,45,0,7\n2016-02-01,1,1,NA\n2016-02-01,1,1,\n2016-02-01,NaN,1,2\n",
    "time (days since 2016-01-01),lat,lon,value\n30,-12.5,-170,1234.5\n30,3,10.25,-0.5\n31,45,0,7\n",
    "sep=;\ntime;lat;lon;value\n2016-01-31;\"-12,5\";-170;\"1234,5\"\n2016-01-31;3;10,25;-0,5\n2016-02-01;45;0;7\n",
];

#[test]
fn every_spelling_reads_as_the_clean_table() {
    let expected =
        ["2016-01-31 3.00 10.25 -0.500", "2016-01-31 -12.50 -170.00 1234.500", "2016-02-01 45.00 0.00 7.000"];
    let mut gzip = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    gzip.write_all(CLEAN.as_bytes()).unwrap();
    let encoded = [
        gzip.finish().unwrap(),
        SAVED[0].encode_utf16().flat_map(u16::to_le_bytes).collect(),
        CLEAN.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        encoding_rs::WINDOWS_1252.encode(SAVED[6]).0.into_owned(),
    ];
    for bytes in SAVED.iter().map(|text| text.as_bytes().to_vec()).chain(encoded) {
        let found = read(&Reader::default(), &bytes).map(|data| rows(&data));
        assert!(
            found.as_ref().is_ok_and(|found| *found == expected),
            "{found:?} from {}",
            String::from_utf8_lossy(&bytes)
        );
    }
    assert_eq!(read(&Reader::default(), SAVED[9]).unwrap().description().skipped_count(), 3);
    assert_eq!(read(&Reader::default(), SAVED[1]).unwrap().description().units(), "K");
    let halves = [file(&CLEAN[..CLEAN.len() - 18]), file("Lon;Lat;Date;Value\n0;45;1 Feb 2016;7\n")];
    assert_eq!(rows(&Reader::default().read(&halves).unwrap()), expected);
}

#[test]
fn bad_tables_name_the_place_and_the_cause() {
    for (text, words) in [
        ("", &["empty"][..]),
        ("time,lat,lon,value\n", &["no samples"]),
        (
            "time,lat,lon,value\n\n1,2,3,4\n\n1,2,3,x\n",
            &["line 5, column 4 (\"value\")", "\"x\" is not a number"],
        ),
        ("time,lat,lon,value\n1,91,130,4\n", &["line 2, column 2", "outside -90 to 90"]),
        ("time,lat,lon,value\n1,2,3,inf\n", &["not a number"]),
        ("time,lat,value\n1,2,3\n", &["line 1", "no longitude column", "--lon"]),
        ("lat,lon,value\n1,2,3\n", &["--replicate or --time"]),
        ("time,lat,lon,value\n1,2,3,4\n1,2,3\n", &["line 3", "3 cells"]),
        ("time,lat,lon,value\n1,2,3,4,5\n", &["line 2", "decimal comma"]),
        ("time,lat,lon,value,note\n1,2,3,4,\"a\n1,2,3,4,b\n1,2,3,4,c\n", &["line 2", "never closed"]),
        ("time,lat,lon,value\n2016-02-30,2,3,4\n", &["line 2, column 1", "not a date"]),
        ("time,lat,lon,value\n1,4500000,320000,4\n", &["projected"]),
        ("1,2,3,4\n5,6,7,8\n", &["no header"]),
    ] {
        assert_says(read(&Reader::default(), text), words);
    }
    assert_says(
        read(&Reader::default(), format!("time,lat,lon,value\n{}", "1".repeat(limits::LINE_BYTES + 1))),
        &["line 2", "limit"],
    );
    assert_says(read(&Reader::default().memory(100), CLEAN), &["--memory"]);
}

#[test]
fn ambiguities_name_the_option_that_settles_them() {
    let (radians, plain) =
        (format!("rep,lat,lon,value\n{}", "a,0.785398,1.570796,1\n".repeat(9)), Reader::default);
    let stamps = "time,lat,lon,value\n2016-01-06T08:03:01Z,1,2,3\n2016-01-06T17:00:09Z,1,2,4\n2016-01-07T01:30:00Z,1,2,5\n";
    for (text, option, reader, first) in [
        (
            "date,lat,lon,value\n01/02/2016,1,2,3\n",
            "--date-order",
            plain().date_order(DateOrder::MonthFirst),
            "2016-01-02 1.00 2.00 3.000",
        ),
        (
            "date,lat,lon,value\n13/02/16,1,2,3\n",
            "--date-order",
            plain().date_order(DateOrder::DayFirst),
            "2016-02-13 1.00 2.00 3.000",
        ),
        ("time,lat,lon,sst,salt\n1,1,2,3,4\n", "--value", plain().value("salt"), "1 1.00 2.00 4.000"),
        (
            "time,lat,lon,value\n1,120,20,3\n",
            "--lat \"lon\"",
            plain().lat("lon").lon("lat"),
            "1 20.00 120.00 3.000",
        ),
        ("time,x,y,value\n1,2,1,3\n", "--lat", plain().lat("y").lon("x"), "1 1.00 2.00 3.000"),
        (&radians, "--angles", plain().angles(Angles::Radians), "a 45.00 90.00 1.000"),
        (
            "time\tlat\tlon\tvalue\n1\t1.5\t2\t1,234\n",
            "--decimal",
            plain().decimal(DecimalMark::Point),
            "1 1.50 2.00 1234.000",
        ),
        ("run,time,lat,lon,value\nb,1,1,2,3\n", "--replicate", plain().replicate("run"), "b 1.00 2.00 3.000"),
        (stamps, "--period", plain().period("week".parse::<Period>().unwrap()), "2016-01-04 1.00 2.00 3.000"),
    ] {
        assert_says(read(&plain(), text), &[option]);
        assert_eq!(rows(&read(&reader, text).unwrap())[0], first);
    }
}

#[test]
fn a_guessed_code_page_is_reported_until_it_is_named() {
    let bytes = encoding_rs::WINDOWS_1251.encode("field,lat,lon,value\n,-,-,-\nЛето,1,2,3\n").0;
    assert!(read(&Reader::default(), &bytes).unwrap().description().warnings()[0].contains("--encoding"));
    assert_eq!(rows(&read(&Reader::default().encoding("cp1251"), &bytes).unwrap()), ["Лето 1.00 2.00 3.000"]);
}

#[test]
fn sentinels_are_reported_until_they_are_named() {
    for sentinel in ["-999", "99999", "1e20"] {
        let text = format!("{CLEAN}2016-02-01,1,1,{sentinel}\n").replace("1234.5", "12");
        assert!(
            read(&Reader::default(), &text).unwrap().description().warnings()[0]
                .contains(&format!("--missing={sentinel} "))
        );
        let named = read(&Reader::default().missing(sentinel), &text).unwrap();
        assert!(named.description().warnings().is_empty() && named.description().skipped_count() == 1);
    }
    let pressures = "time,lat,lon,value\n1,1,1,990\n1,2,2,999\n1,3,3,1020\n";
    assert!(read(&Reader::default(), pressures).unwrap().description().warnings().is_empty());
}

#[test]
fn regular_stamps_keep_their_gaps_and_new_data_share_their_steps() {
    for (times, period, keys) in [
        (["1999-11-16", "1999-12-17", "2000-02-15"], "month", [0, 1, 3]),
        (["1990-07-01", "1991-07-02", "1994-07-01"], "year", [0, 1, 4]),
        (["2000-02-19", "2000-02-29", "2000-03-20"], "10 days", [0, 1, 3]),
        (["2000-01-01T18:00", "2000-01-02T00:00", "2000-01-02T12:00"], "6 hours", [0, 1, 3]),
    ] {
        let table = |times: &[&str]| {
            times.iter().fold("time,lat,lon,value\n".to_owned(), |text, time| {
                format!("{text}{time},1,2,3\n{time},4,5,6\n")
            })
        };
        let data = read(&Reader::default(), table(&times)).unwrap();
        assert_eq!(data.description().period().unwrap().to_string(), period);
        assert!(data.samples().fields().map(|field| field.key()).eq(keys));
        let later = read(&Reader::default().like(data.description()), table(&times[2..])).unwrap();
        assert_eq!(later.samples().fields().next().unwrap().key(), keys[2]);
    }
}

#[test]
fn results_replace_columns_and_text_cannot_become_a_formula() {
    let query = Reader::default()
        .read_points(file("=name;lat;lon;mean\n@SUM(A1);12,5S;380;old\n-2+3;1;-2;old\n"))
        .unwrap();
    let (mut output, mut bytes) = (Output::for_query(&query), Vec::new());
    output.push("mean", "", vec![0.1 + 0.2, -1e-300]).unwrap();
    output.write_csv(&mut bytes).unwrap();
    assert_eq!(
        String::from_utf8(bytes).unwrap(),
        "'=name,lat,lon,mean\n'@SUM(A1),-12.5,380,0.30000000000000004\n'-2+3,1,-2,-1e-300\n"
    );
    assert_says("healpix:100000".parse::<Grid>(), &["limit"]);
}

proptest! {
    #![proptest_config(seeded(3000))]

    #[test]
    fn damaged_tables_never_panic(which in 0..SAVED.len(), edits in prop::collection::vec((any::<prop::sample::Index>(), 0..4usize, "[-,;:\"\t\n .0-9eTZ°é+#/(]{0,3}"), 1..5)) {
        let mut bytes = SAVED[which].as_bytes().to_vec();
        for (at, cut, insert) in edits {
            let at = at.index(bytes.len());
            bytes.splice(at..bytes.len().min(at + cut), insert.bytes());
        }
        match read(&Reader::default(), &bytes) {
            Ok(data) => prop_assert!(data.samples().fields().flat_map(|field| field.values()).all(|value| value.is_finite())),
            Err(error) => prop_assert!(!error.to_string().is_empty()),
        }
    }
}
