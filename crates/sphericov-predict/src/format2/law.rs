//! The sum of the components.

use std::ops::Range;

use faer::{Mat, MatRef};
use sphere_gp::internal::{ERROR, Law, SiteList, SiteTable};

use super::components::Component;
use super::pairs::ComponentPairs;

/// A site's numbers after its time and error: the two sizes of the mean's error, the log of the anomalies' size, and
/// the warped place u + g(u). The modes follow.
pub(super) const OWN_DOUBT: usize = 2;
pub(super) const BROAD_DOUBT: usize = 3;
pub(super) const LEVEL: usize = 4;
pub(super) const POSITION: usize = 5;
const MOST_LEVEL: f64 = 5.0;

#[derive(Debug, Clone)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct ComponentSum(pub Vec<Component>);

/// The number of modes among so many functions, which start with the level and the warp along each axis.
pub(crate) fn modes(dimension: usize, functions: usize) -> usize {
    functions.saturating_sub(dimension + 2)
}

pub(crate) fn sites(dimension: usize, functions: usize) -> SiteList {
    SiteList::new(dimension + 1, POSITION + dimension + 1 + modes(dimension, functions))
}

/// `functions` is empty if all are zero.
pub(crate) fn describe(place: &[f64], functions: &[f64], doubts: [f64; 2], numbers: &mut Vec<f64>) {
    let function = |k: usize| functions.get(k).copied().unwrap_or(0.0);
    numbers.extend(doubts);
    numbers.push(function(0).clamp(-MOST_LEVEL, MOST_LEVEL));
    numbers.extend(place.iter().enumerate().map(|(axis, x)| x + function(1 + axis)));
    numbers.extend(functions.iter().skip(1 + place.len()));
}

impl ComponentSum {
    #[cfg(feature = "serde")]
    pub fn suits(&self, dimension: usize, functions: usize) -> bool {
        let count = modes(dimension, functions);
        let suits = |part: &Component| match part {
            Component::Modes(own) => {
                own.transition.as_ref().is_none_or(|transition| transition.0.shape() == (count, count))
            }
            _ => true,
        };
        (functions == 0 || functions >= dimension + 2) && self.0.iter().all(suits)
    }
}

impl Law for ComponentSum {
    fn between(&self, table: &SiteTable, rows: Range<usize>, columns: Range<usize>) -> Mat<f64> {
        let (height, width) = (rows.len(), columns.len());
        let (pairs, mut covariance) = (ComponentPairs::new(table, rows, columns), vec![0.0; height * width]);
        for part in &self.0 {
            match part {
                Component::Drift(own) => own.add_to(&pairs, &mut covariance),
                Component::Field(own) => own.add_to(&pairs, &mut covariance),
                Component::MeanError(own) => own.add_to(&pairs, &mut covariance),
                Component::Modes(own) => own.add_to(&pairs, &mut covariance),
                Component::Noise(_) => {}
            }
        }
        MatRef::from_column_major_slice(&covariance, height, width).to_owned()
    }

    fn noise(&self, table: &SiteTable, sites: Range<usize>) -> Vec<f64> {
        let at = |site: usize| {
            let of_part = |part: &Component| {
                if let Component::Noise(own) = part { own.at(table.column(LEVEL)[site]) } else { 0.0 }
            };
            self.0.iter().map(of_part).sum::<f64>() + table.column(ERROR)[site]
        };
        sites.map(at).collect()
    }
}
