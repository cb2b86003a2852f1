//! The kinds of file that are easy to misread, each with the samples that it holds.

mod common;

use std::ops::Range;
use std::sync::Arc;

use common::*;
use proptest::prelude::*;
use sphericov::Point;
use sphericov_io::internal::{Arrays, NcAttrValue, NcAttribute, NcDimension, NcType, NcVariable};
use sphericov_io::*;

/// Each sample as `field lat lon value`, sorted and joined by commas.
fn samples(data: Result<Dataset>) -> String {
    let data = data.unwrap();
    let round = |x: f64| (x * 1e3).round() / 1e3 + 0.0;
    let mut rows = Vec::new();
    for field in data.samples().fields() {
        for (place, &value) in field.points().iter().flat_map(Point::from_vector).zip(field.values()) {
            rows.push(format!(
                "{} {} {} {}",
                data.keys().label(field.key()),
                round(place.lat()),
                round(place.lon()),
                round(value)
            ));
        }
    }
    rows.sort();
    rows.join(", ")
}

const CASTS: &str = "time,lat,lon,depth,value\n1,10,20,0,9\n1,10,20,20,5\n2,11,21,0,8\n2,11,21,20,6\n";
const ELEMENTS: &str =
    "time,lat,lon,element,value\n1,10,20,TMAX,9\n1,10,20,TMIN,5\n2,10,20,TMAX,8\n2,10,20,TMIN,6\n";
const TWICE: &str = "time,lat,lon,value\n1,10,20,3\n2,10,20,4\n1,10,20,3\n2,10,20,5\n";
const FLAGGED: &str =
    "time,latitude,longitude,temp,temp_qc,position_qc\n1,10,20,3,1,1\n1,11,20,99,4,1\n2,10,20,4,2,1\n";
const SERIAL: &str = "date,lat,lon,value\n43831,10,20,1\n43832,10,20,2\n";

#[test]
fn different_things_in_a_table_are_refused_or_told_apart() {
    let plain = Reader::default;
    assert_says(read(&plain(), CASTS), &["depth", "--level"]);
    assert_eq!(samples(read(&plain().level(5.0), CASTS)), "1 10 20 8, 2 11 21 7.5");
    assert_eq!(samples(read(&plain().only("depth", "20"), CASTS)), "1 10 20 5, 2 11 21 6");
    assert_says(read(&plain(), ELEMENTS), &["element", "--where"]);
    assert_eq!(samples(read(&plain().only("element", "TMIN"), ELEMENTS)), "1 10 20 5, 2 10 20 6");
    assert_eq!(read(&plain().pool("element"), ELEMENTS).unwrap().samples().sample_count(), 4);
    assert_eq!(samples(read(&plain(), TWICE)), "1 10 20 3, 2 10 20 4, 2 10 20 5");
    assert_eq!(read(&plain().keep_duplicates(true), TWICE).unwrap().samples().sample_count(), 4);
    assert_eq!(samples(read(&plain().value("temp"), FLAGGED)), "1 10 20 3, 2 10 20 4");
    assert_eq!(read(&plain().value("temp").keep_flagged(true), FLAGGED).unwrap().samples().sample_count(), 3);
}

const TABLES: [(&str, &str); 6] = [
    ("year,doy,lat,lon,value\n2020,60,10,20,1\n2020,61,10,20,2\n", "2020-02-29 10 20 1, 2020-03-01 10 20 2"),
    (
        "yr,mo,dy,lat,lon,value\n2021,1,31,10,20,1\n2021,2,1,10,20,2\n",
        "2021-01-31 10 20 1, 2021-02-01 10 20 2",
    ),
    (
        "date,lat,lon,T\n2021-01-01,10,20,1.5\n2021-01-02,10,20,2.5\n",
        "2021-01-01 10 20 1.5, 2021-01-02 10 20 2.5",
    ),
    ("time,lat (deg S),lon (deg W),value\n1,10,20,1\n2,10,20,2\n", "1 -10 -20 1, 2 -10 -20 2"),
    ("time,lat,lon,value\n1,10,20,1\n2,10,20,2\nEND OF DATA\n", "1 10 20 1, 2 10 20 2"),
    ("time,lat,lon,value\n1,10,20,1\n1,-999,-999,7\n2,10,20,2\n", "1 10 20 1, 2 10 20 2"),
];

#[test]
fn times_and_places_in_tables_read_in_any_case_separator_and_encoding() {
    for (text, expected) in TABLES {
        let wide = [0xff, 0xfe].into_iter().chain(text.encode_utf16().flat_map(u16::to_le_bytes)).collect();
        for bytes in [
            text.into(),
            text.to_uppercase().into(),
            text.replace(',', ";").into(),
            text.replace(',', "\t").replace('\n', "\r\n").into(),
            wide,
        ] {
            let bytes: Vec<u8> = bytes;
            assert_eq!(samples(read(&Reader::default(), bytes)), expected, "{text}");
        }
    }
    let hours =
        read(&Reader::default(), "date,hour,lat,lon,value\n2021-01-01,22,10,20,1\n2021-01-01,23,10,20,2\n")
            .unwrap();
    assert_eq!(hours.samples().fields().len(), 2);
    assert!(read(&Reader::default(), SERIAL).unwrap().description().warnings()[0].contains("--serial-dates"));
    assert_eq!(
        samples(read(&Reader::default().time_units("days since 1899-12-30"), SERIAL)),
        "2020-01-01 10 20 1, 2020-01-02 10 20 2"
    );
}

#[test]
fn units_are_converted_or_refused() {
    let in_units = |units: &str, row: &str| file(format!("time,lat,lon,value ({units})\n{row}\n"));
    let celsius = in_units("degC", "1,10,20,5");
    assert_eq!(
        samples(Reader::default().read(&[&celsius, &in_units("K", "2,10,20,280.15")])),
        "1 10 20 5, 2 10 20 7"
    );
    assert_eq!(
        Reader::default().read(&[in_units("K", ",-,-,-\n2,10,20,280")]).unwrap().description().units(),
        "K"
    );
    assert_says(Reader::default().read(&[&celsius, &in_units("hPa", "2,10,20,1000")]), &["hPa", "degC"]);
}

/// Variables in memory, standing for a NetCDF file.
#[derive(Default, Clone)]
struct Held(Vec<NcVariable>, Vec<Vec<f64>>);

impl Held {
    /// Adds or replaces a variable, written `name dimension:size ...`, with attributes as `name=value`.
    fn with(mut self, shape: &str, attributes: &[&str], values: &[f64]) -> Self {
        let mut words = shape.split(' ');
        let name = words.next().unwrap().to_owned();
        let dimension = |(name, size): (&str, &str)| NcDimension {
            name: name.into(),
            size: size.parse().unwrap(),
            is_unlimited: false,
        };
        let attribute = |(name, text): (&str, &str)| NcAttribute {
            name: name.into(),
            value: text.parse().map_or(NcAttrValue::Chars(text.into()), |x| NcAttrValue::Doubles(vec![x])),
        };
        if let Some(index) = self.0.iter().position(|variable| variable.name == name) {
            drop((self.0.remove(index), self.1.remove(index)));
        }
        self.0.push(NcVariable {
            name,
            dimensions: words.filter_map(|word| word.split_once(':')).map(dimension).collect(),
            dtype: NcType::Double,
            attributes: attributes.iter().filter_map(|word| word.split_once('=')).map(attribute).collect(),
            data_offset: 0,
            _data_size: 0,
            is_record_var: false,
            record_size: 0,
        });
        self.1.push(values.to_vec());
        self
    }

    fn last_as(mut self, dtype: NcType) -> Self {
        self.0.last_mut().unwrap().dtype = dtype;
        self
    }

    fn read(self, reader: Reader) -> Result<Dataset> {
        reader.read_inputs(&[Input::arrays(Arc::new(self))])
    }
}

impl Arrays for Held {
    fn name(&self) -> &str {
        "held"
    }

    fn variables(&self) -> &[NcVariable] {
        &self.0
    }

    fn attributes(&self) -> &[NcAttribute] {
        &[]
    }

    fn numbers(&self, name: &str, ranges: &[Range<usize>]) -> std::result::Result<Vec<f64>, String> {
        let index = self.0.iter().position(|variable| variable.name == name).unwrap();
        let mut positions = vec![0];
        for (dimension, range) in self.0[index].dimensions.iter().zip(ranges) {
            positions = positions
                .iter()
                .flat_map(|outer| range.clone().map(move |inner| outer * dimension.size as usize + inner))
                .collect();
        }
        Ok(positions.into_iter().map(|position| self.1[index][position]).collect())
    }

    fn integers(&self, name: &str, ranges: &[Range<usize>]) -> std::result::Result<Vec<i64>, String> {
        Ok(self.numbers(name, ranges)?.into_iter().map(|number| number as i64).collect())
    }

    fn strings(&self, _: &str) -> std::result::Result<Vec<String>, String> {
        Ok(Vec::new())
    }
}

fn grid() -> Held {
    Held::default()
        .with("time time:2", &["units=days since 2020-01-01"], &[0.0, 1.0])
        .with("lat lat:1", &["units=degrees_north"], &[10.0])
        .with("lon lon:2", &["units=degrees_east"], &[20.0, 30.0])
        .with("sst time:2 lat:1 lon:2", &[], &[1.0, 2.0, 3.0, 4.0])
}

const GRID: &str = "2020-01-01 10 20 1, 2020-01-01 10 30 2, 2020-01-02 10 20 3, 2020-01-02 10 30 4";

#[test]
fn many_spellings_of_one_grid_read_alike() {
    let time = |units: &str, first: f64| {
        grid().with("time time:2", &[&format!("units={units}")], &[first, first + 1.0])
    };
    let radians = |degrees: &[f64]| degrees.iter().map(|x| x.to_radians()).collect::<Vec<_>>();
    for (case, held) in [
        time("days after 2020-01-01", 0.0),
        time("d @ 2020-1-1 00:00", 0.0),
        time("days since 1-JAN-2020", 0.0),
        time("day as %Y%m%d.%f", 20_200_101.0),
        time("days since -4712-01-01 12:00", 2_458_849.5),
        grid().with("sst time:2 lat:1 lon:2", &["positive=down", "units=W m-2"], &[1.0, 2.0, 3.0, 4.0]),
        grid()
            .with("lat lat:1", &[], &[0.0])
            .with("lon lon:2", &[], &[0.0, 1.0])
            .with("nav_y lat:1 lon:2", &["units=degrees_north"], &[10.0, 10.0])
            .with("nav_x lat:1 lon:2", &["units=degrees_east"], &[20.0, 30.0])
            .with("sst time:2 lat:1 lon:2", &["coordinates=nav_y nav_x"], &[1.0, 2.0, 3.0, 4.0]),
        grid()
            .with("lat cell:2", &["units=radian"], &radians(&[10.0, 10.0]))
            .with("lon cell:2", &["units=radian"], &radians(&[20.0, 30.0]))
            .with("sst time:2 cell:2", &[], &[1.0, 2.0, 3.0, 4.0]),
        grid().with("lon lon:2", &["units=degrees_west"], &[340.0, 330.0]),
        grid()
            .with("lon lon:3", &["units=degrees_east"], &[20.0, 25.0, 30.0])
            .with("sea sea:2", &["compress=lat lon"], &[0.0, 2.0])
            .with("sst time:2 sea:2", &[], &[1.0, 2.0, 3.0, 4.0]),
        grid()
            .with(
                "sst time:2 lat:1 lon:2",
                &["_Unsigned=TRUE", "add_offset=-200"],
                &[-55.0, -54.0, -53.0, -52.0],
            )
            .last_as(NcType::Byte),
    ]
    .into_iter()
    .enumerate()
    {
        assert_eq!(samples(held.read(Reader::default())), GRID, "case {case}");
    }
}

#[test]
fn bounds_fill_values_and_leftover_dimensions_are_heeded() {
    let stamped_late = grid()
        .with("time time:2", &["units=days since 2020-01-01", "bounds=edges"], &[31.0, 60.0])
        .with("edges time:2 two:2", &[], &[0.0, 31.0, 31.0, 60.0]);
    assert_eq!(samples(stamped_late.read(Reader::default())), GRID.replace("2020-01-02", "2020-02-01"));
    let unwritten =
        grid().with("sst time:2 lat:1 lon:2", &[], &[1.0, -32767.0, 3.0, 4.0]).last_as(NcType::Short);
    assert_eq!(samples(unwritten.read(Reader::default())), GRID.replace("2020-01-01 10 30 2, ", ""));
    let bands = grid().with("band band:2", &[], &[7.0, 8.0]).with(
        "sst band:2 time:2 lat:1 lon:2",
        &[],
        &[9.0, 9.0, 9.0, 9.0, 1.0, 2.0, 3.0, 4.0],
    );
    assert_says(bands.clone().read(Reader::default()), &["band", "--where"]);
    assert_eq!(samples(bands.read(Reader::default().only("band", "8"))), GRID);
    let projected = Held::default()
        .with("y y:1", &["standard_name=projection_y_coordinate", "units=m"], &[5e5])
        .with("x x:2", &["standard_name=projection_x_coordinate", "units=m"], &[1e5, 2e5])
        .with("sst y:1 x:2", &[], &[1.0, 2.0]);
    assert_says(projected.read(Reader::default()), &["project"]);
}

proptest! {
    #![proptest_config(seeded(1500))]

    #[test]
    fn damaged_tables_of_each_kind_never_panic(kind in 0..11usize, edits: [(prop::sample::Index, prop::sample::Index); 3], option in 0..4usize) {
        let mut bytes = TABLES.map(|table| table.0).into_iter().chain([CASTS, ELEMENTS, TWICE, FLAGGED, SERIAL]).nth(kind).unwrap().as_bytes().to_vec();
        for (at, byte) in edits {
            *at.get_mut(&mut bytes) = *byte.get(b",;\n\"-9e.: \xb0\xff");
        }
        let reader = [Reader::default(), Reader::default().level(5.0), Reader::default().pool("element"), Reader::default().choose_period(true)];
        if let Ok(data) = read(&reader[option], bytes) {
            prop_assert!(data.samples().values().iter().all(|value| value.is_finite()));
        }
    }
}
