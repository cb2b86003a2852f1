//! The sum of the components.

use std::ops::Range;

use faer::Mat;

use super::component::Parameter;
use super::components::Part;
use super::components::field::Field;
use super::pairs::Pairs;
use super::sites::{Facts, NEVER, Sites, Table};

/// Columns worked out at once: few enough to stay in the cache, and to waste little above the diagonal.
const PANEL: usize = 16;

#[derive(Debug, Clone)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Law(pub Vec<Part>);

impl Law {
    pub fn parameters(&mut self) -> Vec<Parameter<'_>> {
        self.0.iter_mut().flat_map(|part| part.get_mut().parameters()).collect()
    }

    pub fn fields(&mut self) -> impl Iterator<Item = &mut Field> {
        self.0.iter_mut().filter_map(|part| if let Part::Field(field) = part { Some(field) } else { None })
    }

    /// The sum at each pair, of all components or of those that are no noise.
    pub fn covariance(&self, pairs: &Pairs, with_noise: bool) -> Vec<f64> {
        let mut covariance = vec![0.0; pairs.len()];
        let parts = self.0.iter().map(Part::get).filter(|component| with_noise || !component.is_noise());
        parts.for_each(|component| component.add_covariance(pairs, &mut covariance));
        covariance
    }

    /// The first `columns` columns of the covariance matrix, on and below the diagonal, with noise on the first `noisy`.
    pub fn lower(&self, table: &Table, columns: usize, noisy: usize) -> Mat<f64> {
        let mut matrix = Mat::zeros(table.len(), columns);
        for (range, with_noise) in [(0..noisy, true), (noisy..columns, false)] {
            for first in range.clone().step_by(PANEL) {
                let pairs = Pairs::new(table, first..table.len(), first..range.end.min(first + PANEL));
                matrix
                    .get_mut(pairs.rows.clone(), pairs.columns.clone())
                    .copy_from(pairs.matrix(&self.covariance(&pairs, with_noise)));
            }
        }
        matrix
    }

    /// The variance of the field and of the noise at each of some sites.
    pub fn variances(&self, table: &Table, sites: Range<usize>) -> Vec<[f64; 2]> {
        let mut variances = Vec::new();
        for first in sites.clone().step_by(PANEL) {
            let panel = first..sites.end.min(first + PANEL);
            let pairs = Pairs::new(table, panel.clone(), panel.clone());
            let mut sums = [vec![0.0; pairs.len()], vec![0.0; pairs.len()]];
            for component in self.0.iter().map(Part::get) {
                component.add_covariance(&pairs, &mut sums[usize::from(component.is_noise())]);
            }
            variances
                .extend((0..panel.len()).map(|i| sums.each_ref().map(|sums| sums[i * (panel.len() + 1)])));
        }
        variances
    }

    /// At a typical place, the share of the variance that is remembered after some steps but not for ever.
    pub fn persistence(&self, dimension: usize, steps: usize) -> f64 {
        let mut sites = Sites::new(dimension, 0);
        for time in [0.0, steps as f64, NEVER] {
            sites.push(&vec![0.0; dimension + 1], &[], Facts { time, ..Default::default() });
        }
        let local = Self(self.0.iter().filter(|part| !matches!(part, Part::Modes(_))).cloned().collect());
        let covariance = local.covariance(&Pairs::new(&sites.table(), 0..3, 0..1), true);
        (covariance[1] - covariance[2]) / (covariance[0] - covariance[2])
    }
}
