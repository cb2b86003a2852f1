//! A cycle over the day, with its own shape at each place.
//!
//! It is fitted to the departures from each place's mean of the same day, so slower changes take nothing from it. A
//! place's cycle is shrunk towards the common one as far as suits the days that it was not fitted to.

use std::f64::consts::TAU;

use faer::Mat;
use rkhs_solve::dense::{self, add_scaled, dot};
use sphere_gp::internal::{Lookup, within_step};
use sphericov::internal::evenly_spaced;
use sphericov::{Detail, Result, Samples};

/// The cosine and the sine of three harmonics.
const WAVES: usize = 6;
const MOST_PLACES: usize = 20_000;
/// A cycle is kept if it explains this share of the variance within days that it was not fitted to.
const LEAST_SHARE: f64 = 0.03;
/// The samples that the common cycle counts as, at each place.
const WEIGHTS: [f64; 6] = [1e9, 3000.0, 300.0, 30.0, 3.0, 0.3];

#[derive(Debug, Clone, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Daily {
    /// The days in a step, and the time of day at the start of step 0.
    pub clock: [f64; 2],
    pub weights: Lookup,
}

/// Σ x·xᵀ, for x the waves and then the value.
type WaveProducts = [[f64; WAVES + 1]; WAVES + 1];

fn days([length, first]: [f64; 2], key: i64, time: Option<f64>) -> f64 {
    first + length * (key as f64 + within_step(time))
}

fn waves(days: f64) -> [f64; WAVES] {
    std::array::from_fn(|k| (TAU * ((k / 2 + 1) as f64 * days.fract() - 0.25 * (k % 2) as f64)).cos())
}

/// The weights of the waves, shrunk towards some others that count as so many samples.
fn solve(products: &WaveProducts, towards: &[f64], weight: f64) -> Result<Vec<f64>> {
    let loads: Vec<f64> = (0..WAVES).map(|k| products[k][WAVES] + 0.5 * weight * towards[k]).collect();
    Ok(dense::solve_shifted(
        Mat::from_fn(WAVES, WAVES, |j, k| products[j][k]).as_ref(),
        |_| 0.5 * weight,
        &loads,
    )?)
}

fn squared_error(products: &WaveProducts, weights: &[f64]) -> f64 {
    let x: Vec<f64> = weights.iter().copied().chain([-1.0]).collect();
    products.iter().zip(&x).map(|(row, own)| own * dot(row, &x)).sum()
}

fn total<'a>(all: impl Iterator<Item = &'a WaveProducts>) -> WaveProducts {
    let mut sum = WaveProducts::default();
    all.for_each(|own| add_scaled(sum.as_flattened_mut(), 1.0, own.as_flattened()));
    sum
}

/// For each of some places, the products about each day's mean over the even days and over the odd.
fn products(samples: &Samples, values: &[f64], clock: [f64; 2], chosen: &[usize]) -> Vec<[WaveProducts; 2]> {
    let mut slots = vec![usize::MAX; samples.places().len()];
    chosen.iter().enumerate().for_each(|(slot, &place)| slots[place] = slot);
    let mut sums = vec![[WaveProducts::default(); 2]; chosen.len()];
    // Each place's day so far, with its samples.
    let mut open = vec![(0i64, Vec::<[f64; WAVES + 1]>::new()); chosen.len()];
    let mut close = |slot: usize, (day, rows): &mut (i64, Vec<[f64; WAVES + 1]>)| {
        let mut mean = [0.0; WAVES + 1];
        rows.iter().for_each(|row| add_scaled(&mut mean, 1.0 / rows.len() as f64, row));
        for mut row in rows.drain(..) {
            add_scaled(&mut row, -1.0, &mean);
            sums[slot][day.rem_euclid(2) as usize]
                .iter_mut()
                .zip(row)
                .for_each(|(own, x)| add_scaled(own, x, &row));
        }
    };
    let times = samples.detail(&Detail::Time);
    for field in samples.fields() {
        let shared = waves(days(clock, field.key(), None));
        for (row, &place) in field.rows().zip(field.place_indices()) {
            let (slot, days) =
                (slots[place as usize], days(clock, field.key(), times.map(|times| times[row])));
            let Some(own) = open.get_mut(slot) else { continue };
            if own.0 != days.floor() as i64 {
                close(slot, own);
                own.0 = days.floor() as i64;
            }
            let waves = times.map_or(shared, |_| waves(days));
            own.1.push(std::array::from_fn(|k| waves.get(k).copied().unwrap_or(values[row])));
        }
    }
    open.iter_mut().enumerate().for_each(|(slot, own)| close(slot, own));
    sums
}

impl Daily {
    /// The cycle of some values at these samples, if they show one.
    pub fn fit(samples: &Samples, values: &[f64], clock: [f64; 2]) -> Result<Option<Self>> {
        if clock[0] > 1.0 || clock[0] == 1.0 && samples.detail(&Detail::Time).is_none() {
            return Ok(None);
        }
        let (visits, ranks) = (samples.visits(), samples.spatial_ranks());
        let mut repeated: Vec<usize> = (0..visits.len()).filter(|&place| visits[place] >= 4).collect();
        repeated.sort_by_key(|&place| ranks[place]);
        let chosen: Vec<usize> = evenly_spaced(repeated.len(), MOST_PLACES).map(|i| repeated[i]).collect();
        let sums = products(samples, values, clock, &chosen);
        let common = |products: &WaveProducts| solve(products, &[0.0; WAVES], 1.0);
        let halves = [0, 1].map(|half| total(sums.iter().map(|own| &own[half])));
        let commons = [common(&halves[0])?, common(&halves[1])?];
        let mut best = (None, (1.0 - LEAST_SHARE) * (halves[0][WAVES][WAVES] + halves[1][WAVES][WAVES]));
        for weight in WEIGHTS {
            let each = sums.iter().flat_map(|own| [(own, 0), (own, 1)]);
            let held_out = each.map(|(own, half)| {
                Ok(squared_error(&own[1 - half], &solve(&own[half], &commons[half], weight)?))
            });
            let error = held_out.sum::<Result<f64>>()?;
            best = if error < best.1 { (Some(weight), error) } else { best };
        }
        let Some(weight) = best.0 else { return Ok(None) };
        let shared = common(&total(halves.iter()))?;
        let each =
            sums.iter().map(|own| solve(&total(own.iter()), &shared, weight)).collect::<Result<Vec<_>>>()?;
        Ok(Some(Self { clock, weights: Lookup::new(samples.places().select(chosen), each.concat()) }))
    }

    /// The cycle with the weights of some place, in a step or at a time within it.
    pub fn at(&self, weights: &[f64], key: i64, time: Option<f64>) -> f64 {
        weights.iter().zip(waves(days(self.clock, key, time))).map(|(weight, wave)| weight * wave).sum()
    }
}
