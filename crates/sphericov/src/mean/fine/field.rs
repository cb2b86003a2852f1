//! The fitted fine part, and its values and uncertainty anywhere.

use std::sync::{Arc, OnceLock};

use faer::Mat;
use rayon::prelude::*;
use sphere_core::{Neighbours, Points, chord};

use super::law::{PooledValue, TermLaw, squared_chords};
use crate::Result;

/// Beyond this many neighbours, a Matérn field's kriging variance falls by under a percent.
pub(super) const NEIGHBOURS: usize = 28;
/// With a taper there are this many. Those beyond this share of the squared distance to the next one count for less.
const TAPERED: usize = 36;
const UNTAPERED_SHARE: f64 = 0.7;
/// No sample is taken to move the mean at its own place by more than this share of its value.
const MOST_LEVERAGE: f64 = 0.75;
/// With up to this many sites, a term's results at them are kept. A fit asks for those again and again.
const MOST_KEPT: usize = 100_000;

/// Pooled residuals at some sites, for each term of the mean.
#[derive(Debug, Clone)]
pub(crate) struct Fine {
    pub(crate) sites: Points,
    pub(crate) stations: Vec<bool>,
    /// The size of one unit of the values.
    pub(crate) unit: f64,
    /// Nothing for a term that has no fine part.
    pub(crate) terms: Vec<Option<FineTerm>>,
    /// Whether a site fades out before it leaves a point's neighbours. A mean of format 2 jumps there instead.
    pub(crate) tapers: bool,
    pub(crate) tree: OnceLock<Neighbours>,
}

sphere_core::checked_serde!(
    Fine,
    |fine| fine.stations.len() == fine.sites.len()
        && !fine.sites.is_empty()
        && fine.terms.iter().flatten().all(|term| [term.values.len(), term.weights.len()] == [fine.sites.len(); 2]),
    {
        sites: Points,
        stations: Vec<bool>,
        unit: f64,
        terms: Vec<Option<FineTerm>>,
        #[serde(default)]
        tapers: bool,
        #[serde(skip)]
        tree: OnceLock<Neighbours>,
    }
);

impl PartialEq for Fine {
    fn eq(&self, other: &Self) -> bool {
        (&self.sites, self.unit, &self.terms, self.tapers)
            == (&other.sites, other.unit, &other.terms, other.tapers)
    }
}

#[derive(Debug, Clone)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct FineTerm {
    pub law: TermLaw,
    pub values: Vec<f64>,
    pub weights: Vec<f64>,
    /// Its mean, variance and leverage at each site where it has been asked, before the unit is applied.
    #[cfg_attr(feature = "serde", serde(skip))]
    pub kept: Arc<OnceLock<Vec<OnceLock<[f64; 3]>>>>,
}

impl PartialEq for FineTerm {
    fn eq(&self, other: &Self) -> bool {
        (self.law, &self.values, &self.weights) == (other.law, &other.values, &other.weights)
    }
}

impl FineTerm {
    pub fn new(law: TermLaw, values: Vec<f64>, weights: Vec<f64>) -> Self {
        Self { law, values, weights, kept: Arc::default() }
    }

    fn kept_at(&self, site: usize) -> &OnceLock<[f64; 3]> {
        &self.kept.get_or_init(|| vec![OnceLock::new(); self.values.len()])[site]
    }
}

/// The terms of a mean at some points: a row for each point and a column for each term.
#[derive(Debug, Clone)]
pub struct MeanTerms {
    /// What each wave is multiplied by.
    pub values: Mat<f64>,
    /// The variance of the fine part's error.
    pub variances: Mat<f64>,
    /// How far the fine part moves with one sample there, for a wave of 1.
    pub leverages: Mat<f64>,
}

impl MeanTerms {
    pub(crate) fn zeros(points: usize, terms: usize) -> Self {
        Self {
            values: Mat::zeros(points, terms),
            variances: Mat::zeros(points, terms),
            leverages: Mat::zeros(points, terms),
        }
    }

    /// The mean, its variance and the leverage at one point, for these waves.
    pub fn at(&self, point: usize, waves: &[f64]) -> [f64; 3] {
        let mut sums = [0.0; 3];
        for (term, wave) in waves.iter().enumerate() {
            sums[0] += wave * self.values[(point, term)];
            sums[1] += wave * wave * self.variances[(point, term)];
            sums[2] += wave * wave * self.leverages[(point, term)];
        }
        [sums[0], sums[1], sums[2].min(MOST_LEVERAGE)]
    }
}

impl Fine {
    #[cfg(feature = "serde")]
    pub fn dimension(&self) -> usize {
        self.sites.dimension()
    }

    pub fn term_count(&self) -> usize {
        self.terms.len()
    }

    pub(super) fn tree(&self) -> &Neighbours {
        self.tree.get_or_init(|| Neighbours::new(&self.sites))
    }

    pub(super) fn reading(&self, term: &FineTerm, site: usize) -> PooledValue {
        PooledValue { value: term.values[site], weight: term.weights[site], station: self.stations[site] }
    }

    /// The sites that a point is kriged from, each with a noise to add, as a multiple of the field's variance. That
    /// grows without bound towards the first site that is left out, so the result is continuous.
    fn neighbours(&self, point: &[f64]) -> (Vec<usize>, Vec<f64>) {
        let mut near =
            self.tree().nearest(point, if self.tapers { TAPERED + 1 } else { NEIGHBOURS }, |_| true);
        let square = |&site: &usize| chord(point, &self.sites[site]).powi(2);
        let rim = near.split_off(near.len().min(TAPERED)).first().map_or(f64::INFINITY, square);
        let added = |site: &usize| {
            let share = square(site) / rim.max(f64::MIN_POSITIVE);
            ((share - UNTAPERED_SHARE).max(0.0) / (1.0 - share).max(1e-6)).powi(2)
        };
        let added = near.iter().map(added).collect();
        (near, added)
    }

    /// The site that a point is, if results are kept there.
    fn kept_site(&self, point: &[f64]) -> Option<usize> {
        let count = usize::from(self.sites.len() <= MOST_KEPT);
        self.tree().nearest(point, count, |_| true).pop().filter(|&site| self.sites[site] == *point)
    }

    /// These terms at some points. The columns of the others are zero.
    pub fn at(&self, points: &Points, wanted: std::ops::Range<usize>) -> Result<MeanTerms> {
        let terms = wanted.filter_map(|index| Some((index, self.terms.get(index)?.as_ref()?)));
        let terms =
            terms.map(|(index, term)| Ok((index, term, term.law.kernels()?))).collect::<Result<Vec<_>>>()?;
        // The tree is built before the threads ask for it.
        self.tree();
        let krige = |(point, row): (usize, &mut [[f64; 3]])| {
            let site = self.kept_site(&points[point]);
            let kept = |(_, term, _): &(_, &FineTerm, _)| term.kept_at(site?).get().copied();
            if terms.iter().zip(&mut *row).all(|(term, entry)| kept(term).map(|own| *entry = own).is_some()) {
                return Ok(());
            }
            let (near, added) = self.neighbours(&points[point]);
            let mut members = self.sites.select(near.iter().copied());
            members.push(&points[point])?;
            let squares = squared_chords(&members);
            let one = |own @ (_, term, kernels): &(usize, &FineTerm, super::law::Kernels)| {
                if let Some(found) = kept(own) {
                    return Ok(found);
                }
                let values = near.iter().map(|&site| term.values[site]).collect();
                let noise = |i: usize| {
                    self.reading(term, near[i]).noise(&term.law)
                        + added[i] * (term.law.sill + term.law.nugget)
                };
                let (mean, variance) = kernels.krige(&squares, noise, values)?;
                // In a Gaussian model, a sample's leverage is the posterior variance at its place over its own.
                let found = [mean, variance, variance / term.law.noise[usize::from(self.stations[near[0]])]];
                Result::Ok(site.map_or(found, |site| *term.kept_at(site).get_or_init(|| found)))
            };
            terms.iter().zip(row).try_for_each(|(term, entry)| one(term).map(|found| *entry = found))
        };
        let mut found = MeanTerms::zeros(points.len(), self.terms.len());
        // One list for all. A small one kept for each point would pin the heap that its factors had used.
        let (mut rows, width) = (vec![[0.0; 3]; points.len() * terms.len()], terms.len().max(1));
        rows.par_chunks_mut(width).enumerate().try_for_each(krige)?;
        for (point, row) in rows.chunks(width).enumerate() {
            for (&(term, ..), &[value, variance, leverage]) in terms.iter().zip(row) {
                found.values[(point, term)] = self.unit * value;
                found.variances[(point, term)] = self.unit * self.unit * variance;
                found.leverages[(point, term)] = leverage;
            }
        }
        Ok(found)
    }
}

#[test]
fn a_taper_takes_the_jumps_out() {
    let sites = Points::fibonacci(150);
    let law = TermLaw { nu: 0.5, scale: 1.0, sill: 1.0, nugget: 1.0, fade: 1e-3, noise: [0.1; 2] };
    let values = (0..150).map(|i| f64::from(i * i).sin()).collect();
    let terms = vec![Some(FineTerm::new(law, values, vec![1.0; 150]))];
    let fine =
        Fine { sites, stations: vec![true; 150], unit: 1.0, terms, tapers: true, tree: OnceLock::new() };
    let line: Points =
        (0..2000).map(|i| sphere_core::Point::from_lat_lon(0.0, 0.01 * f64::from(i)).unwrap()).collect();
    let [smooth, jumpy] =
        [true, false].map(|tapers| Fine { tapers, ..fine.clone() }.at(&line, 0..1).unwrap().values);
    let bend = |values: &Mat<f64>| {
        values.col_as_slice(0).windows(3).map(|x| (x[0] - 2.0 * x[1] + x[2]).abs()).fold(0.0, f64::max)
    };
    assert!(bend(&smooth) < 0.02 * bend(&jumpy), "{} {}", bend(&smooth), bend(&jumpy));
    assert!((smooth - jumpy).norm_max() < 0.05);
}

#[test]
fn what_is_kept_at_a_site_is_what_is_found_beside_it() {
    let sites = Points::fibonacci(60);
    let law = TermLaw { nu: 1.5, scale: 1.0, sill: 1.0, nugget: 0.0, fade: 1e-3, noise: [0.1; 2] };
    let term =
        |k: i32| Some(FineTerm::new(law, (0..60).map(|i| f64::from(k * i).sin()).collect(), vec![1.0; 60]));
    let (terms, mut beside) = (vec![term(1), term(2)], sites.select([]));
    sites.iter().for_each(|u| beside.push([u[0] + 1e-10, u[1], u[2] + 2e-10]).unwrap());
    let fine =
        Fine { sites, stations: vec![true; 60], unit: 1.0, terms, tapers: true, tree: OnceLock::new() };
    fine.at(&fine.sites, 1..2).unwrap();
    let fine = Fine { unit: 3.0, ..fine };
    let expected = fine.at(&beside, 0..2).unwrap();
    for _ in 0..2 {
        let found = fine.at(&fine.sites, 0..2).unwrap();
        assert!((found.values - &expected.values).norm_max() < 1e-7);
        assert!((found.variances - &expected.variances).norm_max() < 1e-7);
    }
}
