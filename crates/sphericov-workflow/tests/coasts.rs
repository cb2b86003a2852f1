//! Seas that land keeps apart.

mod common;

use common::network::Filled;
use common::*;
use sphericov_workflow::*;

#[test]
fn the_sea_beyond_an_isthmus_has_no_say() {
    let sea = Sea::new(1);
    let (is_land, is_west) = (|row: usize| row % 10 == 5, |row: usize| row % 10 < 5);
    let is_gap = |row: usize| row % 10 == 4 && (2..7).contains(&(row / 10));
    let truth = sea.each(|row| 0.3 * sea.truth[row] + if is_west(row) { 0.0 } else { 6.0 });
    let seen = sea.each(|row| if is_land(row) || is_gap(row) { f64::NAN } else { truth[row] });
    let input =
        sea.write("in.nc", &[("sst", "", seen), ("water", "", sea.each(|row| f64::from(!is_land(row))))]);
    let mut options = FillOptions::default();
    options.mask = Some(Mask::Variable("water".to_owned()));
    let found = Filled::new(&Reader::default().value("sst"), &input, &options).unwrap().column("sst");
    // The step of 6 lies two cells from the gap, and one from its other side.
    let error = rms((0..CELLS).filter(|&row| is_gap(row)).map(|row| found[row] - truth[row]));
    assert!(error < 0.25 && (0..CELLS).all(|row| found[row].is_nan() == is_land(row)), "{error}");
}

#[test]
fn warming_the_pacific_leaves_the_caribbean_as_it_was() {
    // Floats in the Gulf of Panama and in the Caribbean, and a gap off Colón.
    let lattice = |south: f64, west: f64| {
        (0..36).map(move |i| [south + 0.4 * f64::from(i / 6), west + 0.3 * f64::from(i % 6)])
    };
    let folder = tempfile::tempdir().unwrap();
    let off_colon = |warming: f64, mask: Option<Mask>| {
        let mut text = "lat,lon,temp\n9.8,-79.8,\n".to_owned();
        for (added, places) in [(warming, lattice(6.2, -79.8)), (0.0, lattice(11.0, -81.0))] {
            for [lat, lon] in places {
                text +=
                    &format!("{lat},{lon},{}\n", 25.0 + added + 0.3 * (1.3 * lat).sin() * (1.7 * lon).cos());
            }
        }
        let path = folder.path().join("floats.csv");
        std::fs::write(&path, text).unwrap();
        let mut options = FillOptions::default();
        options.mask = mask;
        Filled::new(&Reader::default(), &path.into(), &options).unwrap().column("temp")[0]
    };
    let [open, barred] =
        [None, Some(Mask::Ocean)].map(|mask| off_colon(2.0, mask.clone()) - off_colon(0.0, mask));
    assert!(open > 0.3 && barred.abs() < 0.15, "{open} {barred}");
}

#[test]
fn the_mean_of_many_fields_keeps_to_its_side_of_an_isthmus() {
    // Floats lie all over the Pacific side, but only in the east of the Caribbean.
    let folder = tempfile::tempdir().unwrap();
    let mut text = "replicate,lat,lon,temp\n0,9.8,-79.8,\n".to_owned();
    for i in 0..480 {
        let [x, y] = [0.754_877_67, 0.569_840_29].map(|step: f64| (step * f64::from(i)).fract());
        let (lat, lon, level) = if i % 2 == 0 {
            (3.0 + 4.0 * x, -85.0 + 6.5 * y, 15.0)
        } else {
            (13.0 + 4.0 * x, -75.0 + 8.0 * y, 25.0)
        };
        let field = i / 40;
        let anomaly =
            0.3 * (lat + f64::from(field * field)).sin() * (0.7 * lon + 2.0 * f64::from(field)).cos();
        text += &format!("{field},{lat},{lon},{}\n", level + anomaly);
    }
    let path = folder.path().join("floats.csv");
    std::fs::write(&path, text).unwrap();
    let off_colon = |mask: Option<Mask>| {
        let mut options = FillOptions::default();
        options.mask = mask;
        Filled::new(&Reader::default(), &path.clone().into(), &options).unwrap().column("temp")[0]
    };
    let [open, barred] = [None, Some(Mask::Ocean)].map(off_colon);
    // The gap is 650 km from its own sea's floats, so it lies between their 25 and the 20 of all the samples.
    assert!(open < 18.0 && (20.5..25.0).contains(&barred), "{open} {barred}");
}
