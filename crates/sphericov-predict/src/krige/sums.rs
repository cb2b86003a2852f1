//! How the errors of predictions are correlated, as far as their sums need to know.

use faer::Mat;
use rkhs_solve::dense::{self, dot};
use sphere_gp::internal::{DENSE, Law, Layer, NEVER, Planner, TargetBlock, gather};
use sphericov::Result;

use super::block::Calibrated;
use super::given::{Given, TargetSites};
use super::pieces::{DrawPiece, JITTER};

/// Targets whose covariances are held at once.
const CHUNK: usize = 128;

impl Given<'_> {
    /// The time from the step `key` to another.
    pub fn lag(&self, key: i64, other: i64) -> f64 {
        if self.view.process.lags || key == other {
            (other as f64 - key as f64).clamp(-NEVER, NEVER)
        } else {
            -NEVER
        }
    }

    /// For each target, the correlation between its error and that at the same place `lag` steps later.
    pub fn correlations(&self, planner: &Planner, wanted: &Layer, lag: f64) -> Result<Vec<f64>> {
        let law = &self.view.process.law;
        let of_block = |block: TargetBlock| {
            let (sites, values) = gather(self.view.no_sites(), &block.sources);
            let given = values.len();
            let lower = dense::cholesky(law.lower(&law.table(&sites), given, given).as_ref())?;
            let mut found = Vec::new();
            for targets in block.targets.chunks(CHUNK) {
                let (mut sites, count) = (sites.clone(), targets.len());
                for shift in [0.0, lag] {
                    targets.iter().for_each(|&target| sites.push_from(&wanted.sites, target, shift));
                }
                let table = law.table(&sites);
                let mut white = law.between(&table, 0..given, given..table.len());
                dense::solve_lower(lower.as_ref(), white.as_mut());
                let variances = law.diagonal(&table, given..given + count, 0);
                let across = law.diagonal(&table, given..given + count, count);
                found.extend(targets.iter().enumerate().map(|(i, &target)| {
                    let (now, then) = (white.col_as_slice(i), white.col_as_slice(count + i));
                    let left = |own: &[f64]| (variances[i] - dot(own, own)).max(JITTER * variances[i]);
                    let scale = (left(now) * left(then)).sqrt().max(f64::MIN_POSITIVE);
                    (target, ((across[i] - dot(now, then)) / scale).clamp(-1.0, 1.0))
                }));
            }
            Result::Ok(found)
        };
        let mut all = vec![0.0; wanted.len()];
        for found in planner.map(wanted, (0..wanted.len()).collect(), &of_block) {
            found?.into_iter().for_each(|(target, correlation)| all[target] = correlation);
        }
        Ok(all)
    }

    /// The same for the targets of a step, and another step.
    pub fn correlations_with(&self, key: i64, wanted: &Layer, other: i64) -> Result<Vec<f64>> {
        if self.lag(key, other) <= -NEVER {
            return Ok(vec![0.0; wanted.len()]);
        }
        let pools = self.pools(key, self.window(key))?;
        self.correlations(&self.planner(key, &pools)?, wanted, self.lag(key, other))
    }

    /// The share of each prediction's variance that is the same at every step: the error of the mean, and of the lasting
    /// fields that the remembered samples leave.
    pub(super) fn lasting_shares(&self, wanted: &TargetSites, found: &[Calibrated]) -> Result<Vec<f64>> {
        let of_fields = match self.memory()? {
            None => vec![0.0; found.len()],
            memory => {
                let planner = Planner::new(Vec::new(), memory, self.view.mean.dimension());
                self.correlations(&planner.beside(self.view.process.law.barrier()), &wanted.layer, -NEVER)?
            }
        };
        Ok(found.iter().zip(of_fields).map(|(own, share)| (own.of_mean + share.max(0.0)).min(1.0)).collect())
    }

    /// Predictions of the prepared values, their sites, and their lasting shares if those are wanted.
    pub fn with_errors(
        &self,
        targets: &crate::Targets,
        has_lasting: bool,
    ) -> Result<(Vec<crate::Prediction>, Layer, Vec<f64>)> {
        let wanted = self.wanted(targets)?;
        let found = self.calibrated(targets.field, &wanted)?;
        let shares = if has_lasting { self.lasting_shares(&wanted, &found)? } else { vec![0.0; found.len()] };
        Ok((found.into_iter().map(|own| own.prediction).collect(), wanted.layer, shares))
    }

    /// Whether the targets of a step are all kriged from the same samples.
    pub fn is_dense(&self, key: i64) -> bool {
        let of_others: usize = self.layers_of_others(key).iter().map(|own| own.1.len()).sum();
        self.view.process.memory.is_none() && self.count(key, self.window(key)) + of_others <= DENSE
    }

    /// BᵀRB, for the correlation matrix R of the errors at some sites, and loads B with a row for each.
    pub fn quadratic_form(&self, key: i64, layer: &Layer, mut loads: Mat<f64>) -> Result<Mat<f64>> {
        let pools = self.pools(key, self.window(key))?;
        let (planner, mut form) = (self.planner(key, &pools)?, Mat::zeros(loads.ncols(), loads.ncols()));
        if self.is_dense(key) {
            let blocks = planner.map(layer, (0..layer.len()).collect(), &|block| block);
            if let [block] = &blocks[..] {
                return self.dense_form(layer, block, &loads);
            }
        }
        // A piece's errors are e = M·d + L·z, for the earlier errors d and white noise z. So from the last piece backwards,
        // loads B on e add ‖LᵀB‖² to the form, and pass MᵀB on to d.
        self.for_each_piece(&planner, &[(0.0, layer)], true, |DrawPiece { targets, drawn, lower }| {
            let earlier = &drawn[0].1;
            let own = Mat::from_fn(targets.len(), loads.ncols(), |i, k| loads[(targets[i], k)]);
            let mut white = dense::product(lower.get(earlier.len().., ..).transpose(), own.as_ref());
            let new = white.get(earlier.len().., ..);
            dense::add_product(form.as_mut(), 1.0, new.transpose(), new);
            dense::solve_transposed(
                lower.get(..earlier.len(), ..earlier.len()),
                white.get_mut(..earlier.len(), ..),
            );
            for (i, &site) in earlier.iter().enumerate() {
                (0..loads.ncols()).for_each(|k| loads[(site, k)] += white[(i, k)]);
            }
        })?;
        Ok(form)
    }

    /// The same for one block: CᵀKC − ‖L⁻¹kC‖², where C has the loads over the errors' standard deviations.
    fn dense_form(&self, layer: &Layer, block: &TargetBlock, loads: &Mat<f64>) -> Result<Mat<f64>> {
        let law = &self.view.process.law;
        let (mut sites, values) = gather(self.view.no_sites(), &block.sources);
        let (given, count) = (values.len(), block.targets.len());
        let lower = dense::cholesky(law.lower(&law.table(&sites), given, given).as_ref())?;
        block.targets.iter().for_each(|&target| sites.push_from(&layer.sites, target, 0.0));
        let table = law.table(&sites);
        let mut white = law.between(&table, 0..given, given..table.len());
        dense::solve_lower(lower.as_ref(), white.as_mut());
        let variances = law.diagonal(&table, given..table.len(), 0);
        let left = |i: usize| (variances[i] - white.col(i).squared_norm_l2()).max(JITTER * variances[i]);
        let sds = Vec::from_iter((0..count).map(|i| left(i).sqrt().max(1e-150)));
        let scaled = Mat::from_fn(count, loads.ncols(), |i, k| loads[(block.targets[i], k)] / sds[i]);
        let explained = dense::product(white.as_ref(), scaled.as_ref());
        let mut form = -dense::product(explained.transpose(), explained.as_ref());
        for first in (0..count).step_by(CHUNK) {
            let end = count.min(first + CHUNK);
            let panel = law.between(&table, given + first..table.len(), given + first..given + end);
            let image = dense::product(panel.as_ref(), scaled.get(first..end, ..));
            // What lies below the panel's square stands for its mirror image too.
            let below = dense::product(scaled.get(end.., ..).transpose(), image.get(end - first.., ..));
            form += dense::product(scaled.get(first.., ..).transpose(), image.as_ref()) + below.transpose();
        }
        Ok(form)
    }
}
