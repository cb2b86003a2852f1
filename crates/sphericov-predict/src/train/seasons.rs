//! What a record shows of the seasons beside its mean: when it is lively, and when each place is not seen.

use faer::Mat;
use rkhs_solve::dense::{self, dot};
use sphere_core::Neighbours;
use sphere_gp::internal::Lookup;
use sphericov::internal::{evenly_spaced, most_harmonics};
use sphericov::{Mean, Result, Samples};

use crate::krige::given::PreparedSamples;
use crate::model::seasons::{MONTHS, Seasons, is_unseen, month, waves};

/// The most regions with a cycle of their own, and the residuals that each needs.
const REGIONS: (usize, usize) = (12, 2000);
/// The fewest fields that show a cycle, and the most that a squared residual counts as.
const FEWEST_FIELDS: usize = 24;
const MOST_SQUARE: f64 = 30.0;
/// A cycle is shrunk to nothing if its χ² is under this many times its degrees of freedom.
const DOUBT: f64 = 3.0;
/// The most places whose unseen months are kept, and the others that each is compared with.
const MOST_PLACES: usize = 2000;
const COMPARED: usize = 8;

/// A sample's standardised residual, with the positions of its field and its place.
#[derive(Clone, Copy)]
pub(super) struct Residual {
    pub field: usize,
    pub place: usize,
    pub size: f64,
}

/// The weights of so many waves in the log of the mean square, beyond some that are given. They are a gamma regression's
/// on each field's mean square, shrunk as James and Stein's are, and leave a factor that is 1 on average.
fn cycle(residuals: &[Residual], seasons: &[f64], terms: usize, given: [f64; 5]) -> Result<[f64; 5]> {
    let of_field = |own: &[Residual]| {
        let square =
            own.iter().map(|residual| residual.size.powi(2).min(MOST_SQUARE)).sum::<f64>() / own.len() as f64;
        (waves(seasons[own[0].field]), square)
    };
    let fields: Vec<([f64; 5], f64)> = residuals.chunk_by(|a, b| a.field == b.field).map(of_field).collect();
    let sampled: Vec<Option<f64>> =
        residuals.chunk_by(|a, b| a.field == b.field).map(|own| Some(seasons[own[0].field])).collect();
    let terms = terms.min(1 + 2 * most_harmonics(2, &sampled));
    if fields.len() < FEWEST_FIELDS || terms == 1 {
        return Ok(given);
    }
    let gram = Mat::from_fn(terms, terms, |j, k| fields.iter().map(|field| field.0[j] * field.0[k]).sum());
    let misses = |weights: &[f64; 5]| {
        Vec::from_iter(fields.iter().map(|field| field.1 * (-dot(weights, &field.0)).exp() - 1.0))
    };
    let mut weights = given;
    for _ in 0..12 {
        let misses = misses(&weights);
        let loads: Vec<f64> = (0..terms)
            .map(|k| fields.iter().zip(&misses).map(|(field, miss)| field.0[k] * miss).sum())
            .collect();
        let step = dense::solve_shifted(gram.as_ref(), |_| 1e-9, &loads)?;
        weights.iter_mut().zip(step).for_each(|(weight, step)| *weight += step.clamp(-0.7, 0.7));
    }
    // Lively spells last, so the fields count as (1 − ρ)/(1 + ρ) as many.
    let misses = misses(&weights);
    let rho = (dot(&misses[1..], &misses[..misses.len() - 1]) / (dot(&misses, &misses) + f64::MIN_POSITIVE))
        .clamp(0.0, 0.9);
    let dispersion = dot(&misses, &misses) / (fields.len() - terms) as f64 * (1.0 + rho) / (1.0 - rho);
    let change = |j: usize| weights[j] - given[j];
    let entry = |j: usize, k: usize| {
        change(j) * change(k) * (gram[(j, k)] - gram[(j, 0)] * gram[(0, k)] / gram[(0, 0)])
    };
    let explained: f64 =
        (1..terms).flat_map(|j| (1..terms).map(move |k| (j, k))).map(|(j, k)| entry(j, k)).sum();
    let kept = (1.0 - DOUBT * (terms - 1) as f64 * dispersion / explained).max(0.0);
    let mut found: [f64; 5] = std::array::from_fn(|j| if j == 0 { 0.0 } else { given[j] + kept * change(j) });
    found[0] =
        -(fields.iter().map(|field| dot(&found, &field.0).exp()).sum::<f64>() / fields.len() as f64).ln();
    Ok(found)
}

/// The cycle of the variance in each region, from residuals in order of their fields. Nothing if they show none.
fn liveliness(samples: &Samples, seasons: &[f64], residuals: &[Residual]) -> Result<Option<Lookup>> {
    let common = cycle(residuals, seasons, 5, [0.0; 5])?;
    let (places, ranks) = (samples.places(), samples.spatial_ranks());
    let mut order: Vec<usize> = residuals.iter().map(|residual| residual.place).collect();
    order.sort_by_key(|&place| ranks[place]);
    let mut middles: Vec<usize> =
        evenly_spaced(order.len(), (order.len() / REGIONS.1).clamp(1, REGIONS.0)).map(|i| order[i]).collect();
    middles.dedup();
    let middles = places.select(middles);
    let (tree, mut regions) = (Neighbours::new(&middles), vec![Vec::new(); middles.len()]);
    for residual in residuals {
        tree.nearest(&places[residual.place], 1, |_| true)
            .into_iter()
            .for_each(|region| regions[region].push(*residual));
    }
    let terms = if regions.len() > 1 { 5 } else { 1 };
    let cycles = regions.iter().map(|own| cycle(own, seasons, terms, common)).collect::<Result<Vec<_>>>()?;
    Ok(cycles.iter().any(|own| own[1..] != [0.0; 4]).then(|| Lookup::new(middles, cycles.concat())))
}

/// A place's mean in a month that it never sees is off by about as much as its change since its nearest sampled month
/// differs from that of the nearest places that see both.
fn unseen(readings: &PreparedSamples, mean: &Mean, seasons: &[f64]) -> Result<Option<Lookup>> {
    let (places, ranks) = (readings.samples.places(), readings.samples.spatial_ranks());
    let mut sampled = vec![0u32; places.len()];
    for (field, &season) in readings.fields.iter().zip(seasons) {
        field.place_indices().iter().for_each(|&place| sampled[place as usize] |= 1 << month(season));
    }
    let mut order = Vec::from_iter(0..places.len());
    order.sort_by_key(|&place| ranks[place]);
    let chosen: Vec<usize> = evenly_spaced(order.len(), MOST_PLACES).map(|i| order[i]).collect();
    let kept = places.select(chosen.iter().copied());
    let waves = (0..MONTHS)
        .map(|month| mean.waves(Some((month as f64 + 0.5) / MONTHS as f64)))
        .collect::<Result<Vec<_>>>()?;
    let (tree, level) = (Neighbours::new(&kept), |i: usize, month: usize| {
        readings.climate.normal(chosen[i], &waves[month]).mean
    });
    let variance = |i: usize, month: usize| {
        let sees = |i: usize, month: usize| sampled[chosen[i]] >> month & 1 == 1;
        let away = |other: &usize| other.abs_diff(month).min(MONTHS - other.abs_diff(month));
        let seen = (0..MONTHS)
            .filter(|&own| sees(i, own))
            .min_by_key(away)
            .filter(|_| is_unseen(sampled[chosen[i]], month))?;
        let others = tree.nearest(&kept[i], COMPARED, |other| {
            sees(other, month) && !is_unseen(sampled[chosen[other]], seen)
        });
        let change = |i: usize| level(i, month) - level(i, seen);
        Some(
            others.iter().map(|&other| (change(other) - change(i)).powi(2)).sum::<f64>()
                / others.len().max(1) as f64,
        )
    };
    let all: Vec<f64> = (0..kept.len() * MONTHS)
        .map(|at| variance(at / MONTHS, at % MONTHS).unwrap_or(0.0).min(1e38))
        .collect();
    Ok(all.iter().any(|&variance| variance > 0.0).then(|| Lookup::new(kept.clone(), all)))
}

/// With `is_long`, the places have means of their own.
pub(super) fn fit(
    readings: &PreparedSamples,
    mean: &Mean,
    is_long: bool,
    residuals: &[Residual],
) -> Result<Seasons> {
    let Some(seasons) = readings.fields.iter().map(|field| field.season()).collect::<Option<Vec<f64>>>()
    else {
        return Ok(Seasons::default());
    };
    Ok(Seasons {
        sampled: seasons.iter().fold(0, |sampled, &season| sampled | 1 << month(season)),
        liveliness: if residuals.is_empty() {
            None
        } else {
            liveliness(readings.samples, &seasons, residuals)?
        },
        unseen: if is_long && mean.is_seasonal() { unseen(readings, mean, &seasons)? } else { None },
    })
}
