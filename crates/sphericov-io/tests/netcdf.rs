//! NetCDF files written by the netCDF4 library; see `xtask/tools/netcdf_fixtures.py`.

mod common;

use common::*;
use proptest::prelude::*;
use sphericov_io::*;

/// Checks the files' rule for values, and gives the fields' labels.
fn labels(data: &Dataset) -> Vec<String> {
    for field in data.samples().fields() {
        for (place, value) in
            field.points().iter().flat_map(sphericov::Point::from_vector).zip(field.values())
        {
            assert!(
                (value - 100.0 * field.key() as f64 - place.lat() - place.lon().rem_euclid(360.0) / 100.0)
                    .abs()
                    < 1e-9
            );
        }
    }
    data.samples().fields().map(|field| data.keys().label(field.key())).collect()
}

#[test]
fn packed_values_in_any_order_need_a_level() {
    let path = [fixture("packed.nc")];
    assert_says(Reader::default().read(&path), &["--level", "0, 50 m"]);
    assert_says(Reader::default().level(20.0).read(&path), &["--level"]);
    let data = Reader::default().level(50.0).read(&path).unwrap();
    assert_eq!(labels(&data), ["2000-02-01", "2000-03-01", "2000-04-01"]);
    assert_eq!(
        (data.samples().sample_count(), data.description().skipped_count(), data.description().units()),
        (16, 2, "K")
    );
}

#[test]
fn two_dimensional_coordinates_and_ragged_stations_read() {
    assert_says(Reader::default().read(&[fixture("curvilinear.nc")]), &["\"sst\"", "\"ice\"", "--value"]);
    for (reader, name, count) in
        [(Reader::default().value("sst"), "curvilinear.nc", 18), (Reader::default(), "stations.nc", 5)]
    {
        let data = reader.read(&[fixture(name)]).unwrap();
        assert_eq!(
            (labels(&data), data.samples().sample_count()),
            (["1999-12-31", "2000-01-01", "2000-01-02"].map(String::from).into(), count)
        );
    }
}

#[test]
fn argo_profiles_honour_modes_and_flags() {
    assert_says(Reader::default().read(&[fixture("argo.nc")]), &["--level"]);
    let data = Reader::default()
        .level(100.0)
        .period("month".parse::<Period>().unwrap())
        .read(&[fixture("argo.nc")])
        .unwrap();
    let mut found = rows(&data);
    found.sort();
    assert_eq!(
        found,
        ["2016-01-01 0.00 30.00 18.000", "2016-01-01 1.00 30.00 19.000", "2016-01-01 2.00 30.00 19.000"]
    );
    assert_eq!(data.description().skipped_count(), 2);
}

#[test]
fn a_huge_declared_array_is_refused() {
    assert_says(Reader::default().read(&[fixture("huge.nc")]), &["\"sst\"", "limit"]);
}

#[test]
fn written_grids_read_back() {
    let data = read(&Reader::default(), "time,lat,lon,value\n2001-03,0,0,1\n2001-04,0,0,1\n").unwrap();
    for grid in ["latlon:45", "healpix:2"].map(|grid| grid.parse::<Grid>().unwrap()) {
        let (points, mut output) =
            (grid.points(), Output::for_grid_fields(grid, data.keys(), vec![0, 1]).unwrap());
        let places = || points.iter().flat_map(sphericov::Point::from_vector);
        let values = [0.0, 100.0].iter().flat_map(|step| {
            places().map(move |place| step + place.lat() + place.lon().rem_euclid(360.0) / 100.0)
        });
        output.push("height", "m", values.collect()).unwrap();
        let folder = tempfile::tempdir().unwrap();
        for name in ["out.nc", "out.csv.gz"].map(|name| folder.path().join(name)) {
            output.save(&name).unwrap();
            assert_eq!(labels(&Reader::default().read(&[name]).unwrap()), ["2001-03-01", "2001-04-01"]);
        }
    }
}

proptest! {
    #![proptest_config(seeded(1500))]

    #[test]
    fn damaged_files_never_panic(name in prop::sample::select(&["packed.nc", "stations.nc", "argo.nc", "curvilinear.nc"][..]), edits: [(prop::sample::Index, u8); 2]) {
        let mut bytes = std::fs::read(fixture(name)).unwrap();
        for (at, byte) in edits {
            *at.get_mut(&mut bytes) = byte;
        }
        let reader = Reader::default().level((name == "packed.nc" || name == "argo.nc").then_some(50.0)).value((name == "curvilinear.nc").then_some("sst"));
        if let Ok(data) = read(&reader.memory(100_000_000), &bytes) {
            prop_assert!(data.samples().fields().flat_map(|field| field.values()).all(|value| value.is_finite()));
        }
    }
}
