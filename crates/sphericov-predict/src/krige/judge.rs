//! The given samples of a field, each judged by the others near it.
//!
//! The noise has heavy tails: a sample far from what its neighbours imply is given an error as large as its departure, so
//! it hardly moves them. A sample in a pile at a bound says only that the field lies beyond that.

use faer::Mat;
use sphere_gp::internal::{Barrier, ERROR, Law as _, Layer, LayerSites, gather, inverse};

use super::given::Given;
use super::precision::Precision;
use crate::screen::Fault;
use crate::screen::rules::{ASKED, is_shared, spread};

/// The most samples that are judged together.
pub(crate) const GROUP: usize = 48;
/// The fewest that can say how lively the field is among them.
const TELLING: usize = 6;

/// What the other samples say of one.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Check {
    /// Its departure from their prediction of it, in standard deviations.
    pub residual: f64,
    /// Why it is suspect, if it is.
    pub fault: Option<Fault>,
}

/// How a sample is used, if not as it came.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Verdict {
    /// In the model's units, with what is added to its variance.
    pub value: f64,
    pub added: f64,
    pub fault: Option<Fault>,
}

/// Equal parts of a spatial order, which are about the cells of the tree that gave it, each of at most so many.
pub(crate) fn groups<T>(order: &[T], most: usize) -> impl ExactSizeIterator<Item = &[T]> {
    let parts = order.len().div_ceil(most).next_power_of_two();
    (0..parts).map(move |part| &order[part * order.len() / parts..(part + 1) * order.len() / parts])
}

/// Whether the nearest neighbours of a site share its value. Those across a barrier are not asked.
fn is_real(layer: &Layer, site: usize, barrier: Option<&Barrier>) -> bool {
    let place = &layer.points[site];
    let mut near = layer.nearest(place, 2 * ASKED, |other| other != site);
    near.retain(|&other| barrier.is_none_or(|barrier| !barrier.parts(place, &layer.points[other])));
    let others: Vec<f64> = near.into_iter().take(ASKED).map(|other| layer.values[other]).collect();
    is_shared(layer.values[site], &others, 0.0)
}

impl Given<'_> {
    /// Nothing if the covariance of these sites cannot be factored.
    pub(super) fn precision(&self, layer: &Layer, members: &[usize]) -> Option<Precision> {
        let (law, count) = (&self.view.process.law, members.len());
        let (sites, values) =
            gather(self.view.no_sites(), &[LayerSites { layer, lag: 0.0, members: members.to_vec() }]);
        let table = law.table(&sites);
        let of_network = self.view.process.network.as_ref().and_then(|(network, _)| {
            let stations: Vec<usize> =
                members.iter().map(|&i| layer.stations[i].map(|own| own as usize)).collect::<Option<_>>()?;
            let (all, errors) = (network.covariance(law, 0), table.column(ERROR));
            let entry = |i: usize, j: usize| all[(stations[i], stations[j])] + f64::from(i == j) * errors[i];
            (1..count)
                .all(|i| !stations[..i].contains(&stations[i]))
                .then(|| Mat::from_fn(count, count, entry))
        });
        let covariance = of_network.unwrap_or_else(|| law.lower(&table, count, count));
        Some(Precision::new(inverse(covariance.as_ref()).ok()?, values))
    }

    /// Each site's residual among all those of a small layer.
    pub fn residuals(&self, layer: &Layer) -> Option<Vec<f64>> {
        let precision = self.precision(layer, &Vec::from_iter(0..layer.len()))?;
        Some((0..layer.len()).map(|i| precision.residual(i)).collect())
    }

    /// The spikes in a group, each with its residual and its departure. The worst is set aside before the next is judged.
    fn spikes(
        &self,
        mut group: Precision,
        limit: f64,
        is_real: impl Fn(usize) -> bool,
    ) -> Vec<(usize, f64, f64)> {
        let mut left = Vec::from_iter(0..group.values.len());
        let mut found = Vec::new();
        while found.len() < (group.values.len() / 4).max(2) {
            let residuals = left.iter().map(|&i| group.residual(i)).enumerate();
            let worst = residuals.max_by(|a, b| a.1.abs().total_cmp(&b.1.abs()));
            let Some((position, residual)) = worst.filter(|worst| worst.1.abs() > limit) else { break };
            let i = left.swap_remove(position);
            let departure = group.values[i] - group.left_out(i).0;
            group.values[i] -= departure;
            group.set_added(i, group.added[i] + 1e4 * (departure / residual).powi(2));
            found.push((i, residual, departure));
        }
        if !found.is_empty() {
            let lively =
                if left.len() >= TELLING { spread(left.iter().map(|&i| group.residual(i))) } else { 0.0 };
            let usual = self.view.process.screen.map_or(1.0, |screen| screen.unit);
            found.retain(|&(i, residual, _)| residual.abs() * usual > limit * lively && !is_real(i));
        }
        found
    }

    /// The verdict on each site that is not to be used as it came. `sides` are those of the piles, or empty.
    pub(super) fn judge(&self, layer: &Layer, sides: &[i8], season: Option<f64>) -> Vec<(usize, Verdict)> {
        let (process, mut verdicts) = (self.view.process, Vec::new());
        if layer.len() == 0 || process.screen.is_none() && sides.is_empty() {
            return verdicts;
        }
        for members in groups(layer.spatial_order(), GROUP) {
            let sides: Vec<i8> = members.iter().map(|&i| sides.get(i).copied().unwrap_or(0)).collect();
            if process.screen.is_none() && sides.iter().all(|&side| side == 0) {
                continue;
            }
            let Some(plain) = self.precision(layer, members) else { continue };
            let censored = |mut group: Precision, sides: &[i8]| {
                group.censor(sides, &plain.values);
                group
            };
            let mut group = censored(plain.clone(), &sides);
            let liveliness = process.seasons.liveliness(&layer.points[members[0]], season).sqrt();
            let spikes = process.screen.map_or(Vec::new(), |screen| {
                let is_real = |i: usize| is_real(layer, members[i], process.law.barrier());
                self.spikes(group.clone(), screen.limit * liveliness, is_real)
            });
            if !spikes.is_empty() {
                let (mut weighted, mut sides) = (plain.clone(), sides.clone());
                for &(i, _, departure) in &spikes {
                    weighted.set_added(i, departure * departure);
                    sides[i] = 0;
                }
                group = censored(weighted, &sides);
            }
            for (i, &site) in members.iter().enumerate().filter(|(i, _)| group.added[*i] > 0.0) {
                let fault =
                    spikes.iter().find(|spike| spike.0 == i).map(|spike| Fault::Spike(spike.1 / liveliness));
                verdicts.push((site, Verdict { value: group.values[i], added: group.added[i], fault }));
            }
        }
        verdicts
    }
}
