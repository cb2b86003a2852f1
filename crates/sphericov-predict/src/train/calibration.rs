//! Scaling the variances so that intervals cover samples which were hidden as the user's gaps will be.

use std::sync::Arc;

use rayon::prelude::*;
use sphere_gp::internal::{Kriged, hash_place, hash_words};
use sphericov::{Detail, Result};

use crate::Targets;
use crate::krige::given::{Given, PreparedSamples, STRIDE};
use crate::model::process::{Calibration, View};

/// The predictions that are judged, which fix a coverage of 95% to about half a percent.
pub(super) const TARGETS: usize = 3000;
/// One place in this many is hidden at a time.
const SHARE: u64 = 10;
/// The steps of an outage.
const OUTAGE: i64 = 8;

/// How samples are hidden.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Gaps {
    /// Some places at all times.
    Places,
    /// Some places for a stretch of time each.
    Outages,
    /// The places that another field lacks, as clouds hide them.
    Borrowed,
}

/// Whether each sample is hidden in one round of trials.
pub(super) fn hide(readings: &PreparedSamples, gaps: Gaps, round: u64, in_field: &[bool]) -> Vec<bool> {
    let fields = &readings.fields;
    let places = readings.samples.places();
    let mut hidden = vec![false; readings.values.len()];
    for (index, field) in
        fields.iter().enumerate().filter(|&(index, _)| in_field[index] || gaps == Gaps::Places)
    {
        let other = (index + fields.len() / 2 + round as usize) % fields.len();
        let covered = if gaps == Gaps::Borrowed { readings.samples.clouds(other) } else { Vec::new() };
        for (row, &place) in field.rows().zip(field.place_indices()) {
            let hash = || hash_place(&places[place as usize]);
            hidden[row] = match gaps {
                Gaps::Places => hash() % SHARE == round % SHARE,
                Gaps::Outages => {
                    hash_words([hash(), (field.key() + (hash() % 8) as i64).div_euclid(OUTAGE) as u64])
                        .is_multiple_of(SHARE)
                }
                Gaps::Borrowed => covered[place as usize],
            };
        }
    }
    hidden
}

#[derive(Clone)]
pub(super) struct Miss {
    /// The absolute error, which counts for less at a poor sample, and its square standardised.
    pub size: f64,
    standardised: f64,
    /// The variance that the law gave it.
    pub variance: f64,
    /// That of the samples which it was predicted from.
    surprise: [f64; 2],
}

/// Predicts about `count` of the hidden samples in some fields from the rest.
pub(super) fn misses(
    view: View,
    readings: &Arc<PreparedSamples>,
    hidden: Vec<bool>,
    in_field: &[bool],
    count: usize,
    smooth: bool,
) -> Result<Vec<Miss>> {
    let hidden = Arc::new(hidden);
    let mut given = Given::hiding(view, readings.clone(), Some(hidden.clone()));
    let fields: Vec<_> =
        readings.fields.iter().zip(in_field).filter(|(_, used)| **used).map(|(field, _)| field).collect();
    let total: usize = fields.iter().map(|field| field.rows().filter(|&row| hidden[row]).count()).sum();
    let field_misses = |given: &Given, field: &sphericov::Field| {
        // By a hash, since samples are in the order of their values.
        let is_tried =
            |&row: &usize| hidden[row] && hash_words([row as u64, 1]) % (total as u64) < count as u64;
        let rows: Vec<usize> = field.rows().filter(is_tried).collect();
        if rows.is_empty() {
            return Ok(Vec::new());
        }
        let place = |row: usize| field.place_indices()[row - field.rows().start] as usize;
        let points = readings.samples.places().select(rows.iter().map(|&row| place(row)));
        let times = rows.iter().map(|&row| readings.time(row)).collect();
        let wanted = given
            .wanted(&Targets::new(field.key(), field.season(), &points).with_detail(Detail::Time, times)?)?;
        let miss =
            |(((kriged, _), normal), &row): (((Kriged, bool), &crate::model::climate::Normal), &usize)| {
                // The mean has followed this sample, and taken that share of its variance.
                let error = ((readings.values[row] - normal.mean) / view.unit - kriged.mean).powi(2)
                    / (1.0 - normal.leverage);
                let own = (readings.error(row) / view.unit).powi(2);
                let liveliness =
                    view.process.seasons.liveliness(&readings.samples.places()[place(row)], field.season());
                Miss {
                    size: (error / (1.0 + own)).sqrt(),
                    standardised: error / (liveliness * (kriged.variance + kriged.noise) + own),
                    variance: kriged.variance + kriged.noise,
                    surprise: [kriged.surprise[0] / liveliness, kriged.surprise[1]],
                }
            };
        Result::<Vec<Miss>>::Ok(
            given
                .krige(field.key(), &wanted.layer, smooth)?
                .into_iter()
                .zip(&wanted.normals)
                .zip(&rows)
                .map(miss)
                .collect(),
        )
    };
    let usual = readings.values.len().div_ceil(readings.fields.len());
    let mut found = Vec::new();
    for batch in fields.chunks((STRIDE / usual).max(rayon::current_num_threads())) {
        given = given.moved_on(batch[0].key());
        let each = batch.par_iter().map(|field| field_misses(&given, field));
        found.extend(each.collect::<Result<Vec<_>>>()?.into_iter().flatten());
    }
    Ok(found)
}

/// Gathers misses from rounds of trials, and calibrates on them. `trial` is given a round and how many to make.
///
/// The splines have seen the hidden samples, and `leverage` gives their degrees of freedom for each independent miss. That
/// has made the misses smaller by about as much as it makes new ones larger.
pub(super) fn calibrate(
    rounds: u64,
    leverage: impl FnOnce(&[Miss]) -> f64,
    mut trial: impl FnMut(u64, usize) -> Result<Vec<Miss>>,
) -> Result<Calibration> {
    /// χ²₁ at 95% and 96.5%, and the fewest misses that a factor is taken from.
    const QUANTILES: [(f64, f64); 2] = [(0.95, 3.841_459), (0.965, 4.445_215)];
    const LEAST: usize = 100;
    let mut misses = Vec::new();
    for round in 0..rounds {
        if 10 * misses.len() < 9 * TARGETS {
            misses.extend(trial(round, TARGETS - misses.len())?);
        }
    }
    if misses.len() < LEAST {
        return Ok(Calibration::NONE);
    }
    let scaled = |weight: f64| {
        misses.iter().map(move |Miss { standardised, surprise, .. }| {
            standardised / Calibration { factor: 1.0, weight }.at(*surprise, 1.0)
        })
    };
    // The mean log score with the best factor, up to a constant.
    let score = |weight: f64| {
        let logs: f64 = misses
            .iter()
            .map(|Miss { surprise, .. }| Calibration { factor: 1.0, weight }.at(*surprise, 1.0).ln())
            .sum();
        logs / misses.len() as f64 + (scaled(weight).sum::<f64>() / misses.len() as f64).ln()
    };
    // There is always some weight, since given samples may be closer together than any that the model was tried on.
    let weight = [0.03, 0.1, 0.3].into_iter().fold(0.01, |best, weight| {
        if score(weight) < score(best) - 2.0 / misses.len() as f64 { weight } else { best }
    });
    let mut squares: Vec<f64> = scaled(weight).collect();
    squares.sort_by(f64::total_cmp);
    // The mean square, unless heavy or light tails would then put the coverage outside 95% to 96.5%.
    let [least, most] =
        QUANTILES.map(|(share, quantile)| squares[(share * squares.len() as f64) as usize] / quantile);
    let factor = (squares.iter().sum::<f64>() / squares.len() as f64).min(most).max(least);
    let leverage = leverage(&misses).min(0.5);
    Ok(Calibration { factor: (factor * (1.0 + leverage) / (1.0 - leverage)).clamp(0.25, 4.0), weight })
}
