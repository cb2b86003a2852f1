//! Cycles of the mean and of the variance, and seasons that were not seen.

mod common;

use std::f64::consts::TAU;

use common::network::*;
use common::*;
use sphericov_workflow::*;

#[test]
fn intervals_are_wide_in_the_lively_season_and_narrow_in_the_quiet_one() {
    let network = Network::new(10, 1095, 6);
    let wave = |step: usize| (TAU * step as f64 / 365.0).cos();
    let truth = network.each(|step, _, own| 10.0 + (2.0 + 1.4 * wave(step)) * own);
    let filled = network.fill("temp", &truth, &FillOptions::default());
    for sign in [1.0, -1.0] {
        let coverage = filled.coverage(&truth, network.gaps().filter(|row| sign * wave(row / 10) > 0.6));
        assert!((0.91..0.985).contains(&coverage), "{sign}: {coverage}");
    }
    assert!(!filled.warnings.contains("suspect"), "{}", filled.warnings);
}

#[test]
fn stations_that_close_for_the_winter_get_intervals_that_hold_then() {
    let mut network = Network::new(14, 240, 7);
    let swing = |station: usize| 4.0 + (station * 5 % 11) as f64;
    let truth =
        network.each(|step, station, own| 10.0 - swing(station) * (TAU * step as f64 / 12.0).cos() + own);
    let is_closed = |row: usize| row % 14 % 4 == 1 && !(4..9).contains(&(row / 14 % 12));
    (0..truth.len()).for_each(|row| network.is_hidden[row] |= is_closed(row));
    let filled =
        Filled::new(&Reader::default(), &network.write("temp", &truth, month), &FillOptions::default())
            .unwrap();
    let coverage =
        filled.coverage(&truth, network.gaps().filter(|&row| is_closed(row) && (row / 14 + 1) % 12 < 3));
    assert!(coverage > 0.85, "{coverage}");
}

#[test]
fn a_season_that_no_place_sees_is_filled_with_a_warning() {
    let mut network = Network::new(10, 120, 8);
    let warnings = |network: &Network| {
        let input = network.write("temp", &network.values, month);
        Filled::new(&Reader::default(), &input, &FillOptions::default()).unwrap().warnings
    };
    assert!(!warnings(&network).contains("season"));
    (0..1200).for_each(|row| network.is_hidden[row] |= !(5..8).contains(&(row / 10 % 12)));
    assert!(warnings(&network).contains("lie in a season that no sample is of"));
}

#[test]
fn a_day_without_any_sample_gets_the_daily_cycle() {
    let mut network = Network::new(8, 24 * 20, 9);
    let cycle = |step: usize, station: usize| (4.0 + 0.5 * station as f64) * (TAU * step as f64 / 24.0).sin();
    let truth = network.each(|step, station, own| 20.0 + cycle(step, station) + 0.5 * own);
    let lost = 8 * 24 * 5..8 * 24 * 6;
    network.is_hidden[lost.clone()].fill(true);
    let input = network.write("temp", &truth, |step| format!("{}T{:02}:00", day(step / 24), step % 24));
    let filled = Filled::new(&Reader::default(), &input, &FillOptions::default()).unwrap();
    let found = filled.column("temp");
    // The anomalies alone would miss by 0.5, and without the cycle by 4.
    let (error, coverage) =
        (rms(lost.clone().map(|row| found[row] - truth[row])), filled.coverage(&truth, lost));
    assert!(error < 0.7 && coverage > 0.85 && filled.notes.contains("daily cycle"), "{error} {coverage}");
}
