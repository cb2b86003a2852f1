//! Records with gross errors, stuck sensors and places that hardly vary.

mod common;

use common::network::*;
use common::*;
use proptest::prelude::*;
use sphericov_workflow::*;

fn suspects(filled: &Filled) -> Vec<usize> {
    filled.column("suspect").iter().enumerate().filter(|own| *own.1 == 1.0).map(|own| own.0).collect()
}

#[test]
fn clean_gaussian_records_have_no_suspects_and_standard_residuals() {
    for seed in 0..4 {
        let network = Network::new(12, 100, seed);
        let filled = network.fill("temp", &network.values, &FillOptions::default());
        assert!(suspects(&filled).is_empty() && !filled.warnings.contains("suspect"), "{}", filled.warnings);
        let residuals = filled.column("residual");
        assert!(network.gaps().all(|row| residuals[row].is_nan()));
        let size = rms(residuals.into_iter().filter(|own| own.is_finite()));
        assert!((0.8..1.2).contains(&size), "{size}");
    }
}

#[test]
fn a_slipped_decimal_point_is_named_and_kept_but_not_believed() {
    let network = Network::new(12, 100, 1);
    let truth = network.each(|_, _, own| 10.0 + own);
    let clean = network.error(&network.fill("temp", &truth, &FillOptions::default()).column("temp"), &truth);
    let row = (600..).find(|&row| !network.is_hidden[row]).unwrap();
    let mut values = truth.clone();
    values[row] *= 10.0;

    let filled = network.fill("temp", &values, &FillOptions::default());
    assert_eq!(suspects(&filled), [row]);
    assert!(filled.column("temp")[row] == values[row] && filled.column("residual")[row] > 50.0);
    assert!(filled.warnings.contains(&format!("in.csv, line {}", row + 2)), "{}", filled.warnings);
    let error = network.error(&filled.column("temp"), &truth);
    assert!(error < 1.05 * clean, "{error} against {clean}");

    let mut options = FillOptions::default();
    options.fit.keep_outliers = true;
    let trusting = network.fill("temp", &values, &options);
    assert!(suspects(&trusting).is_empty() && network.error(&trusting.column("temp"), &truth) > 1.2 * clean);
}

#[test]
fn an_extreme_that_neighbours_share_is_real_and_a_lone_one_is_not() {
    let sea = Sea::new(40);
    let (storm, lone) = (20 * CELLS + 45, 30 * CELLS + 45);
    let value = |row: usize| {
        let away = f64::hypot((row % CELLS / 10) as f64 - 4.0, (row % 10) as f64 - 5.0);
        let of_storm = f64::from(row / CELLS == storm / CELLS) * (-(away / 2.5).powi(2)).exp();
        sea.noisy(row) + 9.0 * (of_storm + f64::from(row == lone))
    };
    assert!(!is_hidden(storm) && !is_hidden(lone));
    let input = sea.write("in.nc", &[("sst", "degC", sea.cloudy(value))]);
    assert_eq!(suspects(&Filled::new(&Reader::default(), &input, &FillOptions::default()).unwrap()), [lone]);
}

#[test]
fn errors_in_a_group_do_not_vouch_for_each_other() {
    let sea = Sea::new(30);
    // A step in kelvin, and a line of zeros.
    type Harm = (std::ops::Range<usize>, fn(f64) -> f64);
    let harms: [Harm; 2] =
        [(5 * CELLS..6 * CELLS, |x| x + 273.15), (9 * CELLS + 30..9 * CELLS + 40, |_| 0.0)];
    for (rows, harm) in harms {
        let values =
            sea.cloudy(|row| if rows.contains(&row) { harm(sea.noisy(row)) } else { sea.noisy(row) });
        let input = sea.write("in.nc", &[("sst", "", values)]);
        let filled = Filled::new(&Reader::default(), &input, &FillOptions::default()).unwrap();
        assert_eq!(suspects(&filled), Vec::from_iter(rows.filter(|&row| !is_hidden(row))));
        let sst = filled.column("sst");
        assert!(rms(sea.gaps().into_iter().map(|row| sst[row] - sea.truth[row])) < 0.35);
    }
}

#[test]
fn a_stuck_sensor_is_named_and_leaves_its_neighbours_alone() {
    let network = Network::new(12, 120, 2);
    let truth = network.each(|_, _, own| 15.0 + 3.0 * own);
    let of_neighbours = |filled: &Filled| {
        let found = filled.column("temp");
        rms(network.gaps().filter(|row| row % 12 != 3).map(|row| found[row] - truth[row]))
    };
    let clean = of_neighbours(&network.fill("temp", &truth, &FillOptions::default()));
    let is_stuck = |row: usize| row % 12 == 3 && (40..70).contains(&(row / 12));
    // A logger that writes zeros, and one that repeats a likely value.
    for level in [0.0, 15.0] {
        let values: Vec<f64> =
            (0..truth.len()).map(|row| if is_stuck(row) { level } else { truth[row] }).collect();
        let filled = network.fill("temp", &values, &FillOptions::default());
        let stuck = (0..truth.len()).filter(|&row| is_stuck(row) && !network.is_hidden[row]);
        assert_eq!(suspects(&filled), Vec::from_iter(stuck));
        assert!(filled.warnings.contains("stuck at 1 place"), "{}", filled.warnings);
        let error = of_neighbours(&filled);
        assert!(error < 1.15 * clean, "{error} against {clean}");
    }
}

#[test]
fn ice_at_its_freezing_point_stays_there_and_does_not_narrow_the_open_sea() {
    let sea = Sea::new(40);
    let is_ice = |row: usize| row % CELLS >= 50;
    let truth = sea.each(|row| if is_ice(row) { -1.8 } else { sea.noisy(row) - 12.0 });
    let input = sea.write("in.nc", &[("sst", "degC", sea.cloudy(|row| truth[row]))]);
    let filled = Filled::new(&Reader::default(), &input, &FillOptions::default()).unwrap();
    let (ice, water): (Vec<usize>, Vec<usize>) = sea.gaps().into_iter().partition(|&row| is_ice(row));
    let (sst, coverage) = (filled.column("sst"), filled.coverage(&truth, water));
    assert!(coverage > 0.9 && rms(ice.iter().map(|&row| sst[row] + 1.8)) < 0.1, "{coverage}");
    assert!(suspects(&filled).is_empty() && filled.notes.contains("constant at -1.8"), "{}", filled.notes);
}

/// What can go wrong with a record, at a place in it and for a share of its length.
#[derive(Debug, Clone)]
enum Harm {
    Slip { factor: f64 },
    Stuck { is_zero: bool, share: f64 },
    Floor { level: f64 },
    Absence { share: f64 },
}

fn harms() -> impl Strategy<Value = Vec<(Harm, f64)>> {
    let harm = prop_oneof![
        prop::sample::select(vec![0.1, 10.0, 100.0, -1.0, 1e4]).prop_map(|factor| Harm::Slip { factor }),
        (any::<bool>(), 0.3..1.0).prop_map(|(is_zero, share)| Harm::Stuck { is_zero, share }),
        (9.0..10.5).prop_map(|level| Harm::Floor { level }),
        (0.3..0.9).prop_map(|share| Harm::Absence { share }),
    ];
    prop::collection::vec((harm, 0.0..1.0), 1..4)
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 24,
        max_shrink_iters: 0,
        rng_seed: prop::test_runner::RngSeed::Fixed(24),
        failure_persistence: None,
        ..Default::default()
    })]

    #[test]
    fn no_harm_makes_a_fill_or_its_sd_absurd(
        stations in 6..16usize,
        steps in 40..90usize,
        seed in 0..1000u64,
        harms in harms(),
    ) {
        let mut network = Network::new(stations, steps, seed);
        let clean = network.each(|_, _, own| 10.0 + own);
        let mut values = clean.clone();
        for (harm, at) in harms {
            let row = (at * values.len() as f64) as usize;
            // From that row's step on, and round the end of the record.
            let stretch = |share: f64| {
                (0..(share * steps as f64) as usize).map(move |step| (row + step * stations) % (stations * steps))
            };
            match harm {
                Harm::Slip { factor } => values[row] *= factor,
                Harm::Stuck { is_zero, share } => {
                    stretch(share).for_each(|own| values[own] = if is_zero { 0.0 } else { clean[row] });
                }
                Harm::Floor { level } => values.iter_mut().for_each(|value| *value = value.max(level)),
                Harm::Absence { share } => stretch(share).for_each(|own| network.is_hidden[own] = true),
            }
        }
        let filled = network.fill("temp", &values, &FillOptions::default());
        let [least, most] = [f64::min, f64::max].map(|pick| clean.iter().copied().reduce(pick).unwrap());
        let ([fills, sds], span) = (["prediction", "sd"].map(|name| filled.column(name)), most - least);
        for (fill, sd) in fills.into_iter().zip(sds) {
            prop_assert!((least - span..most + span).contains(&fill) && sd < span, "{fill} ± {sd}: {}", filled.warnings);
        }
    }
}
