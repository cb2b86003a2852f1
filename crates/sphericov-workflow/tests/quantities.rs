//! Quantities that are bounded, that wrap, or that name classes.

mod common;

use common::network::*;
use common::*;
use sphericov_workflow::*;

#[test]
fn rain_is_never_negative_and_is_dry_as_often_as_it_was() {
    const DRAWS: usize = 20;
    let network = Network::new(12, 150, 3);
    let rain = network.each(|_, _, own| 8.0 * (own - 0.3).max(0.0).powi(2));
    let mut options = FillOptions::default();
    options.draws = DRAWS;
    options.fill_with = FillWith::Median;
    let filled = network.fill("precipitation", &rain, &options);
    assert!(filled.notes.contains("at least 0"), "{}", filled.notes);
    let dry = |values: &[f64]| mean(network.gaps().map(|row| f64::from(values[row] == 0.0)));
    let draws: Vec<Vec<f64>> = (1..=DRAWS).map(|draw| filled.column(&format!("draw{draw}"))).collect();
    let others = ["precipitation", "prediction", "lower"].map(|name| filled.column(name));
    assert!(draws.iter().chain(&others).flatten().all(|&value| value >= 0.0));
    let (drawn, median) = (mean(draws.iter().map(|draw| dry(draw))), dry(&others[0]));
    assert!(
        (drawn - dry(&rain)).abs() < 0.05 && (median - dry(&rain)).abs() < 0.07,
        "{drawn} {median} {}",
        dry(&rain)
    );
    // The mean keeps the total.
    let total = |values: &[f64]| network.gaps().map(|row| values[row]).sum::<f64>();
    assert!(
        (total(&others[1]) / total(&rain) - 1.0).abs() < 0.15
            && filled.coverage(&rain, network.gaps()) > 0.93
    );
}

#[test]
fn given_bounds_hold_and_are_refused_if_the_data_disagree() {
    let network = Network::new(12, 80, 4);
    let values = network.each(|_, _, own| (60.0 + 50.0 * own).clamp(0.0, 100.0));
    let mut options = FillOptions::default();
    options.fit.bounds = Some([0.0, 100.0]);
    let filled = network.fill("x", &values, &options);
    assert!(
        ["x", "lower", "upper"]
            .iter()
            .flat_map(|name| filled.column(name))
            .all(|x| (0.0..=100.0).contains(&x))
    );
    assert!(filled.coverage(&values, network.gaps()) > 0.92);

    options.fit.bounds = Some([0.0, 1.0]);
    let refusal = Filled::new(&Reader::default(), &network.write("x", &values, day), &options).err().unwrap();
    assert!(refusal.to_string().contains("outside --bounds"), "{refusal}");
}

#[test]
fn a_name_sets_no_bound_that_the_data_break() {
    let network = Network::new(12, 60, 4);
    let filled = network.fill("precipitation", &network.values, &FillOptions::default());
    assert!(
        !filled.notes.contains("at least")
            && network.gaps().any(|row| filled.column("precipitation")[row] < -1.0)
    );
}

#[test]
fn directions_about_north_are_filled_as_well_as_plain_numbers_are() {
    let network = Network::new(12, 80, 5);
    let turns = network.each(|_, _, own| 25.0 * own);
    let plain = network.error(&network.fill("turn", &turns, &FillOptions::default()).column("turn"), &turns);
    for (name, period, given) in [("wind_direction", 360.0, None), ("hour_of_peak", 24.0, Some(24.0))] {
        let values: Vec<f64> = turns.iter().map(|turn| (turn * period / 360.0).rem_euclid(period)).collect();
        let mut options = FillOptions::default();
        options.fit.circular = given;
        let filled = network.fill(name, &values, &options);
        let [found, sd] = [name, "sd_observed"].map(|name| filled.column(name));
        assert!(found.iter().all(|value| (0.0..period).contains(value)));
        let miss = |row: usize| (found[row] - values[row] + 0.5 * period).rem_euclid(period) - 0.5 * period;
        let (error, size) =
            (rms(network.gaps().map(miss)), rms(network.gaps().map(|row| miss(row) / sd[row])));
        assert!(
            error * 360.0 / period < 1.15 * plain && (0.75..1.25).contains(&size),
            "{error} {plain} {size}"
        );
    }
}

#[test]
fn classes_are_not_filled_but_as_a_covariate_each_has_a_level() {
    let sea = Sea::new(30);
    let class = |row: usize| (row % CELLS).pow(2) % 7 % 4;
    let cover = sea.each(|row| 10.0 * (1 + class(row)) as f64);
    let truth = sea.each(|row| sea.noisy(row) + [0.0, 5.0, -3.0, 1.0][class(row)]);
    let is_unseen = |row: usize| row % CELLS % 9 == 4;
    let seen = sea.cloudy(|row| if is_unseen(row) { f64::NAN } else { truth[row] });
    let input = sea.write("in.csv", &[("temp", "", seen), ("land_cover", "", cover)]);
    let reader = Reader::default().value("temp").covariate("land_cover");
    let found = Filled::new(&reader, &input, &FillOptions::default()).unwrap().column("temp");
    let error = rms((0..truth.len()).filter(|&row| is_unseen(row)).map(|row| found[row] - truth[row]));
    assert!(error < 0.4, "{error}");

    let refusal =
        Filled::new(&Reader::default().value("land_cover"), &input, &FillOptions::default()).err().unwrap();
    assert!(refusal.to_string().contains("classes"), "{refusal}");
}
