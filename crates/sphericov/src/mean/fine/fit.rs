//! Fitting the fine part to the residuals of the smooth one.
//!
//! Its law is judged as the splines are, on what is new to it. A station is predicted from other stations. A place
//! seen rarely is predicted from the other half of the fields, since its own field would lend it the weather.

use sphere_core::Points;

use super::field::{Fine, FineTerm, NEIGHBOURS};
use super::law::{self, Factor, TermLaw, squared_chords};
use super::network::{Partial, PlaceGraph, PlaceMeans};
use crate::config::monitor::Monitor;
use crate::data::places::{evenly_spaced, extent, normalized, shuffled, spacing};

use crate::selection::pooled::PlaceCells;
use crate::{Result, Samples};

/// Rarely seen places in each half of the fields are pooled into at most this many sites.
const MOST_RARE_SITES: usize = 32_768;
/// Conditional densities in the likelihood, which fix its three or four parameters to about a tenth.
const FACTORS: usize = 640;
/// A station's offset fades over this share of the usual distance between stations.
const FADE: f64 = 0.02;
/// No variance is taken as less than this, in units of the largest residual squared.
const LEAST_VARIANCE: f64 = 1e-14;
const STAGE: &str = "fitting the mean's fine detail";

/// The stations, then the rarely seen places of each half of the fields.
struct FineSites {
    points: Points,
    /// Nothing for a station.
    halves: Vec<Option<bool>>,
    of_place: Vec<usize>,
}

/// Which half of a record the field at this position of so many belongs to.
pub(crate) fn half_of(position: u64, fields: u64) -> bool {
    // Up to 16 stretches in Thue and Morse's order, which no season or trend lines up with.
    let stretches = (fields / 3).clamp(2, 16);
    (u128::from(position) * u128::from(stretches) / u128::from(fields.max(1))).count_ones() % 2 == 1
}

impl FineSites {
    fn new(places: &Points, half: &[Option<bool>]) -> Result<Self> {
        let mut sites = Self { points: places.select([]), halves: Vec::new(), of_place: vec![0; half.len()] };
        for kind in [None, Some(false), Some(true)] {
            let members: Vec<usize> = (0..half.len()).filter(|&place| half[place] == kind).collect();
            let cells = PlaceCells::new(
                &places.select(members.iter().copied()),
                kind.map_or(usize::MAX, |_| MOST_RARE_SITES),
            )?;
            members
                .iter()
                .zip(&cells.of_place)
                .for_each(|(&place, &cell)| sites.of_place[place] = sites.halves.len() + cell as usize);
            cells.centres.iter().try_for_each(|centre| sites.points.push(centre))?;
            sites.halves.resize(sites.points.len(), kind);
        }
        Ok(sites)
    }

    /// The weighted means and total weights of each site's places.
    fn pool(&self, means: &PlaceMeans) -> (Vec<f64>, Vec<f64>) {
        let mut values = vec![0.0; self.points.len()];
        let mut weights = values.clone();
        for (place, &site) in self.of_place.iter().enumerate() {
            values[site] += means.weights[place] * means.values[place];
            weights[site] += means.weights[place];
        }
        values.iter_mut().zip(&weights).for_each(|(value, weight)| *value /= weight);
        (values, weights)
    }
}

/// The fine part of a mean of `terms` terms, or nothing if the residuals show none. With `like`, its laws are kept.
pub(crate) fn fit(
    samples: &Samples,
    residuals: Vec<f64>,
    terms: usize,
    like: Option<&Fine>,
    monitor: &Monitor,
) -> Result<Option<Fine>> {
    if samples.runs.len() < 2 {
        return Ok(None);
    }
    let is_station = samples.stations();
    let mut halves = vec![None; is_station.len()];
    for (field, run) in samples.runs.iter().enumerate() {
        let half = half_of(field as u64, samples.runs.len() as u64);
        for &place in samples.place[run.rows.clone()].iter().filter(|&&place| !is_station[place as usize]) {
            halves[place as usize].get_or_insert(half);
        }
    }
    let (residuals, unit) = normalized(residuals);
    fit_to_sums(&samples.places, &halves, unit, terms, like, monitor, |network, term, fitted| {
        network.sums(&Partial {
            runs: &samples.runs,
            place: &samples.place,
            residuals: &residuals,
            term,
            fitted,
        })
    })
}

/// The same for places that are stations or else lie in one half of the fields. `sums` gives the [`PlaceGraph::sums`] of
/// one term beside the others, for residuals in units of `unit`.
pub(crate) fn fit_to_sums(
    places: &Points,
    halves: &[Option<bool>],
    unit: f64,
    terms: usize,
    like: Option<&Fine>,
    monitor: &Monitor,
    sums: impl Fn(&PlaceGraph, usize, &[Vec<f64>]) -> Result<Vec<f64>>,
) -> Result<Option<Fine>> {
    let sites = FineSites::new(places, halves)?;
    let network = PlaceGraph::new(places, &halves.iter().map(Option::is_none).collect::<Vec<_>>());
    let stations = sites.halves.iter().map(Option::is_none).collect();
    let mut fine = Fine {
        sites: sites.points.clone(),
        stations,
        unit: 1.0,
        terms: vec![None; terms],
        tapers: true,
        tree: Default::default(),
    };
    let mut at_places = vec![Vec::new(); terms];
    // The waves are nearly orthogonal, so a second sweep settles them.
    let turns = if terms == 1 { 1 } else { 2 * terms };
    for turn in 0..turns {
        let index = turn % terms;
        if turn >= terms && fine.terms[index].is_none() {
            continue;
        }
        monitor.report(STAGE, turn as f64 / turns as f64)?;
        let means = network.means(&sums(&network, index, &at_places)?)?;
        let (values, weights) = sites.pool(&means);
        let noise = [means.variance, means.semivariance].map(|x| x.max(LEAST_VARIANCE));
        let no_law = TermLaw { nu: 0.5, scale: 1.0, sill: 0.0, nugget: 0.0, fade: 0.0, noise };
        let mut term = FineTerm::new(no_law, values, weights);
        let law = match (&fine.terms[index], like) {
            (Some(earlier), _) => Some(TermLaw { noise: [earlier.law.noise[0], noise[1]], ..earlier.law }),
            (None, Some(like)) => like.terms[index].as_ref().map(|term| term.law.in_units(unit / like.unit)),
            (None, None) => choose(&fine, &sites, &term, monitor)?,
        };
        let Some(law) = law else { continue };
        term.law = law;
        fine.terms[index] = Some(term);
        if turn + 1 < turns {
            at_places[index] = fine.at(places, index..index + 1)?.values.col_as_slice(index).to_vec();
        }
    }
    Ok(fine.terms.iter().any(Option::is_some).then_some(Fine { unit, ..fine }))
}

impl TermLaw {
    fn in_units(self, unit: f64) -> Self {
        let square = unit * unit;
        Self {
            sill: self.sill / square,
            nugget: self.nugget / square,
            noise: self.noise.map(|x| x / square),
            ..self
        }
    }
}

/// The law of a term, if it predicts clearly better than no fine part would.
fn choose(fine: &Fine, sites: &FineSites, term: &FineTerm, monitor: &Monitor) -> Result<Option<TermLaw>> {
    let count = sites.points.len();
    let turn = shuffled(count, 0);
    let factor = |site: usize| {
        let may_predict = |other: usize| match sites.halves[site] {
            None => turn[other] < turn[site],
            half => sites.halves[other] != half,
        };
        let mut members = fine.tree().nearest(&sites.points[site], NEIGHBOURS, may_predict);
        members.push(site);
        let readings = members.iter().map(|&member| fine.reading(term, member)).collect();
        Factor { squares: squared_chords(&sites.points.select(members)), readings }
    };
    let factors: Vec<Factor> =
        evenly_spaced(count, FACTORS).map(|i| factor(fine.tree().spatial_order()[i])).collect();

    let gap = spacing(&sites.points, fine.tree(), 1, 0.5);
    let scales = (gap.clamp(1e-4, 1.0), (2.0 * extent(&sites.points)).max(2.0 * gap));
    let total_weight: f64 = term.weights.iter().sum();
    let variance = term.values.iter().zip(&term.weights).map(|(x, w)| w * x * x).sum::<f64>() / total_weight
        + LEAST_VARIANCE;
    let nugget = if fine.stations.contains(&true) { 0.1 * variance } else { 0.0 };
    let start = TermLaw {
        scale: (scales.0 * scales.1).sqrt(),
        sill: 0.5 * variance,
        nugget,
        fade: FADE * gap + 1e-9,
        ..term.law
    };
    let tick = || monitor.pulse();
    let rough = law::maximise(&factors, start, scales, &tick)?;
    let smoother = TermLaw { nu: 1.5, scale: (0.5 * rough.0.scale).max(scales.0), ..rough.0 };
    let smooth = law::maximise(&factors, smoother, scales, &tick)?;
    // The rougher law is the safer one to be wrong with.
    let best = if clearly_beats(&factors, smooth.0, rough.0)? { smooth.0 } else { rough.0 };

    // With no fine part, a rare place's value is all noise.
    let rare = || (0..count).filter(|&site| !fine.stations[site]);
    let all_noise = rare().map(|site| term.weights[site] * term.values[site].powi(2)).sum::<f64>()
        / rare().count().max(1) as f64;
    let none = TermLaw { sill: 0.0, nugget: 0.0, noise: [all_noise + LEAST_VARIANCE, best.noise[1]], ..best };
    Ok(clearly_beats(&factors, best, none)?.then_some(best))
}

/// Whether a law gains what Akaike asks of two parameters over another, by two standard errors.
fn clearly_beats(factors: &[Factor], law: TermLaw, other: TermLaw) -> Result<bool> {
    let gains: Vec<f64> =
        law::losses(factors, other)?.iter().zip(law::losses(factors, law)?).map(|(a, b)| a - b).collect();
    let gain: f64 = gains.iter().sum();
    let standard_error = gains.iter().map(|x| (x - gain / gains.len() as f64).powi(2)).sum::<f64>().sqrt();
    // Large gains scatter widely, and need no test.
    Ok(gain > 2.0 + (2.0 * standard_error).min(0.1 * gains.len() as f64))
}
