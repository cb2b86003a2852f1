//! What the mean needs from each partition.

use std::ops::RangeInclusive;

use rkhs_solve::dense;
use sphere_core::Neighbours;

use super::place_table::{PlaceTable, find_all};
use crate::basis::features::FeatureBasis;
use crate::data::places::hash_place;
use crate::data::samples::Run;
use crate::error::check_dimension;
use crate::mean::fine::fit::half_of;
use crate::mean::fine::network::{Partial, PlaceGraph};
use crate::mean::pooled::Pooled;
use crate::mean::solve::Readings;
use crate::mean::wave::{LEAST_WAVE, waves};
use crate::{Mean, Result, Samples};

fn half(run: &Run, keys: &RangeInclusive<i64>) -> bool {
    half_of(run.key.abs_diff(*keys.start()), keys.end().abs_diff(*keys.start()).saturating_add(1))
}

/// Asks for each place's sums, from which every spline of the mean can be solved without another pass.
#[derive(Debug, Clone)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct ByPlace {
    pub terms: usize,
    pub offset: f64,
    /// Those of the whole record.
    pub keys: RangeInclusive<i64>,
}

impl ByPlace {
    /// A row starts with the fields that see the place, in each half of the record.
    const VISITS: usize = 2;

    /// Where Σ b_j·(y − offset)/r lies in a row, for the waves b.
    pub fn load(&self, j: usize) -> usize {
        Self::VISITS + j
    }

    /// Where Σ b_j·b_k/r lies.
    pub fn product(&self, j: usize, k: usize) -> usize {
        self.load(self.terms) + j.max(k) * (j.max(k) + 1) / 2 + j.min(k)
    }

    pub fn width(&self) -> usize {
        self.product(self.terms, 0)
    }

    pub fn answer(&self, samples: &Samples, own: &[Run]) -> Result<PlaceTable> {
        let width = self.width();
        let mut rows = vec![0.0; samples.places.len() * width];
        let mut last_visit = vec![None; samples.places.len()];
        for run in own {
            let mut waves = waves(self.terms, run.season)?;
            waves.iter_mut().filter(|wave| wave.abs() <= LEAST_WAVE).for_each(|wave| *wave = 0.0);
            let products: Vec<f64> = (0..self.terms)
                .flat_map(|j| (0..=j).map(move |k| (j, k)))
                .map(|(j, k)| waves[j] * waves[k])
                .collect();
            let weight = 1.0 / run.rows.len() as f64;
            let half = usize::from(half(run, &self.keys));
            for i in run.rows.clone() {
                let place = samples.place[i] as usize;
                let row = &mut rows[place * width..][..width];
                row[half] += f64::from(last_visit[place].replace(run.key) != Some(run.key));
                dense::add_scaled(
                    &mut row[self.load(0)..self.load(self.terms)],
                    weight * (samples.values[i] - self.offset),
                    &waves,
                );
                dense::add_scaled(&mut row[self.product(0, 0)..], weight, &products);
            }
        }
        let seen = (0..last_visit.len()).filter(|&place| last_visit[place].is_some());
        Ok(PlaceTable::new(&samples.places, seen, width, &rows))
    }
}

/// Asks for the normal equations of one term on a basis: the Gram matrix by columns, and then the loads.
#[derive(Debug, Clone)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct OnBasis {
    /// The mean with this term as zero.
    pub others: Mean,
    pub term: usize,
    pub basis: FeatureBasis,
}

impl OnBasis {
    pub fn answer(&self, samples: &Samples, own: &[Run]) -> Result<Vec<f64>> {
        let pooled = Pooled::of_fields(samples, own, &self.others.residuals(samples)?, self.term, 1.0)?;
        let (gram, loads) = pooled.equations(&self.basis.on(&pooled.places)?)?;
        Ok((0..gram.ncols()).flat_map(|j| gram.col_as_slice(j)).copied().chain(loads).collect())
    }
}

/// Asks for the [`PlaceGraph::sums`] of one term of the fine part.
#[derive(Debug, Clone)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct OnNetwork {
    pub smooth: Mean,
    pub unit: f64,
    pub network: PlaceGraph,
    pub term: usize,
    pub fitted: Vec<Vec<f64>>,
    /// Nothing if the network has every place, in the order of their hashes. Otherwise the record's keys: a sample then
    /// counts at the nearest place for its half of the record, and the network's places are for each half in turn.
    pub keys: Option<RangeInclusive<i64>>,
}

impl OnNetwork {
    fn sites(&self, samples: &Samples) -> Result<Vec<u32>> {
        let sites = &self.network.places;
        check_dimension(sites.dimension(), samples.dimension())?;
        let Some(keys) = &self.keys else {
            let found = find_all(&sites.iter().map(hash_place).collect::<Vec<_>>(), &samples.places)?;
            return Ok(samples.place.iter().map(|&place| found[place as usize] as u32).collect());
        };
        let trees = [0, 1].map(|half| Neighbours::new(&sites.select((half..sites.len()).step_by(2))));
        let mut found = Vec::with_capacity(samples.sample_count());
        for run in &samples.runs {
            let half = usize::from(half(run, keys));
            for &place in &samples.place[run.rows.clone()] {
                let nearest = trees[half].nearest(&samples.places[place as usize], 1, |_| true);
                found.push(nearest.first().map_or(0, |&site| 2 * site + half) as u32);
            }
        }
        Ok(found)
    }

    pub fn answer(&self, samples: &Samples, own: &[Run]) -> Result<Vec<f64>> {
        let mut residuals = self.smooth.residuals(samples)?;
        residuals.iter_mut().for_each(|residual| *residual /= self.unit);
        let place = &self.sites(samples)?;
        self.network.sums(&Partial {
            runs: own,
            place,
            residuals: &residuals,
            term: self.term,
            fitted: &self.fitted,
        })
    }
}
