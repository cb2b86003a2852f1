//! What conditioning needs to know of a covariance.

use std::ops::Range;

use faer::Mat;

use super::sites::{SiteList, SiteTable};

/// Columns worked out at once: few enough to waste little above the diagonal.
const PANEL: usize = 16;

/// A Gaussian field with mean zero, and the noise of its samples.
pub trait Law: Sync {
    /// Some sites, made ready for the other methods.
    fn table(&self, sites: &SiteList) -> SiteTable {
        sites.table()
    }

    /// The covariance of the field between some sites and others.
    fn between(&self, table: &SiteTable, rows: Range<usize>, columns: Range<usize>) -> Mat<f64>;

    /// The variance of the noise at some sites, with their own errors.
    fn noise(&self, table: &SiteTable, sites: Range<usize>) -> Vec<f64>;

    /// The covariance of samples at some sites with those at others. A site that is in both has its noise.
    fn between_samples(&self, table: &SiteTable, rows: Range<usize>, columns: Range<usize>) -> Mat<f64> {
        let mut matrix = self.between(table, rows.clone(), columns.clone());
        let both =
            rows.start.max(columns.start)..rows.end.min(columns.end).max(rows.start.max(columns.start));
        for (site, noise) in both.clone().zip(self.noise(table, both)) {
            matrix[(site - rows.start, site - columns.start)] += noise;
        }
        matrix
    }

    /// The first `columns` columns of the covariance matrix, on and below the diagonal, with noise on the first `noisy`.
    fn lower(&self, table: &SiteTable, columns: usize, noisy: usize) -> Mat<f64> {
        let mut matrix = Mat::zeros(table.len(), columns);
        for first in (0..noisy).step_by(PANEL) {
            let panel = first..noisy.min(first + PANEL);
            matrix.get_mut(first.., panel.clone()).copy_from(self.between_samples(
                table,
                first..table.len(),
                panel,
            ));
        }
        for first in (noisy..columns).step_by(PANEL) {
            let panel = first..columns.min(first + PANEL);
            matrix.get_mut(first.., panel.clone()).copy_from(self.between(table, first..table.len(), panel));
        }
        matrix
    }

    /// The covariance of the field between each of some sites and the one `apart` further on.
    fn diagonal(&self, table: &SiteTable, sites: Range<usize>, apart: usize) -> Vec<f64> {
        let mut found = Vec::with_capacity(sites.len());
        for first in sites.clone().step_by(PANEL / 2) {
            let end = sites.end.min(first + PANEL / 2);
            found.extend(
                self.between(table, first..end, first + apart..end + apart).diagonal().column_vector().iter(),
            );
        }
        found
    }

    /// The variance of the field and of the noise at each of some sites.
    fn variances(&self, table: &SiteTable, sites: Range<usize>) -> Vec<[f64; 2]> {
        self.diagonal(table, sites.clone(), 0)
            .into_iter()
            .zip(self.noise(table, sites))
            .map(Into::into)
            .collect()
    }
}
