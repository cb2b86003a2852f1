//! The best linear predictor of target sites from given ones.
//!
//! The modes' scores are solved for globally, after whitening by the Matérn part and the noise. With many given
//! samples, that whitening and the Matérn part of each prediction use near neighbours only (Vecchia's
//! approximation), so the cost is linear in their number.

use std::ops::Range;

use faer::{Mat, MatRef};
use rand::Rng;
use rand_distr::{Distribution, StandardNormal};
use rayon::prelude::*;
use rkhs_solve::dense::{self, add_product};
use sphere_core::Neighbours;
use sphericov::Result;
use sphericov::internal::shuffled;

use super::sites::Format1Sites;

/// Up to this many sites are treated exactly.
pub(crate) const DENSE: usize = 1000;
const NEIGHBOURS: usize = 48;

/// Searches among the sites in some ranges, one to a time step.
struct Finder(Vec<(usize, Neighbours)>);

impl Finder {
    fn new(sites: &Format1Sites, ranges: impl Iterator<Item = Range<usize>>) -> Self {
        Self(ranges.map(|range| (range.start, Neighbours::new(&sites.points.select(range)))).collect())
    }

    /// The accepted sites nearest to one, fewer from steps further off.
    fn near(&self, sites: &Format1Sites, site: usize, accept: impl Fn(usize) -> bool) -> Vec<usize> {
        let mut near = Vec::new();
        for (first, tree) in &self.0 {
            let quota = NEIGHBOURS >> (2 * sites.steps[site].abs_diff(sites.steps[*first]).min(2)).min(3);
            near.extend(
                tree.nearest(&sites.points[site], quota, |i| accept(first + i))
                    .into_iter()
                    .map(|i| first + i),
            );
        }
        near
    }
}

/// The regression of one site's Matérn part on some others: their weights, and the variance left.
struct SiteRegression {
    members: Vec<usize>,
    weights: Vec<f64>,
    variance: f64,
}

impl SiteRegression {
    fn new(
        sites: &Format1Sites,
        site: usize,
        members: Vec<usize>,
        extra: impl Fn(usize) -> f64,
    ) -> Result<Self> {
        let lower = sites.factor(&members, extra)?;
        let mut weights = sites.between(&members, &[site]);
        dense::solve_lower(lower.as_ref(), weights.as_mut());
        let variance = (sites.sd[site].powi(2) - weights.squared_norm_l2()).max(0.0);
        dense::solve_transposed(lower.as_ref(), weights.as_mut());
        Ok(Self { members, weights: weights.col_as_slice(0).to_vec(), variance })
    }

    fn apply(&self, column: &[f64]) -> f64 {
        self.members.iter().zip(&self.weights).map(|(&member, weight)| weight * column[member]).sum()
    }
}

/// Sites of which the first are given, step after step, and the rest are targets at one step.
pub(crate) struct Kriging {
    pub sites: Format1Sites,
    /// The given sites of each step.
    pub runs: Vec<Range<usize>>,
    /// For each run and then for the targets, the map from independent standard normals to the modes' scores.
    pub mixing: Vec<Mat<f64>>,
}

pub(crate) struct KrigedSite {
    /// A row for each target.
    pub means: Mat<f64>,
    pub variances: Vec<f64>,
    /// The squared Mahalanobis distance of the first column of given values.
    pub surprise: f64,
}

impl Kriging {
    pub fn given(&self) -> usize {
        self.runs.last().map_or(0, |run| run.end)
    }

    fn ranges(&self) -> impl Iterator<Item = Range<usize>> {
        self.runs.iter().cloned().chain(std::iter::once(self.given()..self.sites.sd.len()))
    }

    fn latent(&self) -> usize {
        self.mixing[0].ncols()
    }

    /// Predicts from each column of given values.
    pub fn predict(&self, values: MatRef<f64>) -> Result<KrigedSite> {
        let sites = &self.sites;
        let given = self.given();
        let latent = self.latent();
        // The loadings on the latent normals, with the values beside them.
        let mut known = Mat::zeros(given, latent + values.ncols());
        known.get_mut(.., latent..).copy_from(values);
        for (run, mixing) in self.runs.iter().zip(&self.mixing) {
            add_product(
                known.get_mut(run.clone(), ..latent),
                1.0,
                sites.modes.get(run.clone(), ..),
                mixing.as_ref(),
            );
        }
        let all: Vec<usize> = (0..given).collect();
        let noise = |site: usize| sites.noise[site];
        let lower = (given <= DENSE).then(|| sites.factor(&all, noise)).transpose()?;
        let finder = Finder::new(sites, self.runs.iter().cloned());
        let mut white = known.clone();
        match &lower {
            Some(lower) => dense::solve_lower(lower.as_ref(), white.as_mut()),
            None => {
                let turn = shuffled(given, 0);
                dense::row_chunks(white.as_mut(), 64).try_for_each(|(first, rows)| {
                    for (site, row) in (first..).zip(rows.row_iter_mut()) {
                        let fit = SiteRegression::new(
                            sites,
                            site,
                            finder.near(sites, site, |other| turn[other] < turn[site]),
                            noise,
                        )?;
                        let sd = (fit.variance + noise(site)).sqrt();
                        row.iter_mut()
                            .enumerate()
                            .for_each(|(k, x)| *x = (*x - fit.apply(known.col_as_slice(k))) / sd);
                    }
                    Ok::<_, sphericov::Error>(())
                })?;
            }
        }
        let mut normal = dense::product(white.get(.., ..latent).transpose(), white.as_ref());
        (0..latent).for_each(|k| normal[(k, k)] += 1.0);
        let root = dense::cholesky(normal.get(.., ..latent))?;
        let mut scores = normal.get(.., latent..).to_owned();
        dense::solve_factored(root.as_ref(), scores.as_mut());

        let mut means = Mat::zeros(sites.sd.len() - given, values.ncols());
        let chunk = |(first, mut means): (usize, faer::MatMut<f64>)| {
            let targets: Vec<usize> = (given + first..given + first + means.nrows()).collect();
            // What the Matérn part alone makes of each known column, and the variance that it leaves.
            let (local, variances): (Mat<f64>, Vec<f64>) = match &lower {
                Some(lower) => {
                    let mut cross = sites.between(&all, &targets);
                    dense::solve_lower(lower.as_ref(), cross.as_mut());
                    let left = targets
                        .iter()
                        .zip(cross.col_iter())
                        .map(|(&site, c)| (sites.sd[site].powi(2) - c.squared_norm_l2()).max(0.0));
                    (dense::product(cross.transpose(), white.as_ref()), left.collect())
                }
                None => {
                    let fit = |&site: &usize| {
                        SiteRegression::new(sites, site, finder.near(sites, site, |_| true), noise)
                    };
                    let fits = targets.iter().map(fit).collect::<Result<Vec<_>>>()?;
                    (
                        Mat::from_fn(fits.len(), known.ncols(), |i, k| fits[i].apply(known.col_as_slice(k))),
                        fits.iter().map(|fit| fit.variance).collect(),
                    )
                }
            };
            let mut loadings = -local.get(.., ..latent);
            add_product(
                loadings.as_mut(),
                1.0,
                sites.modes.subrows(targets[0], targets.len()),
                self.mixing[self.runs.len()].as_ref(),
            );
            means.copy_from(local.get(.., latent..));
            add_product(means, 1.0, loadings.as_ref(), scores.as_ref());
            dense::solve_lower(root.as_ref(), loadings.as_mut().transpose_mut());
            Ok(variances
                .iter()
                .zip(loadings.row_iter())
                .map(|(variance, row)| variance + row.squared_norm_l2())
                .collect())
        };
        let variances: Vec<Vec<f64>> =
            dense::row_chunks(means.as_mut(), 128).map(chunk).collect::<Result<_>>()?;
        let surprise = white.col(latent).squared_norm_l2() - normal.col(latent).transpose() * scores.col(0);
        Ok(KrigedSite { means, variances: variances.concat(), surprise: surprise.max(0.0) })
    }

    /// Unconditional draws at all sites, a column each, with noise on the given ones.
    pub fn draw(&self, streams: &mut [impl Rng]) -> Result<Mat<f64>> {
        let sites = &self.sites;
        let size = self.sites.sd.len();
        let mut normals = |rows: usize| {
            Mat::<f64>::from_fn(rows, streams.len(), |_, j| StandardNormal.sample(&mut streams[j]))
        };
        // Sites may coincide, so each gets a trace of variance of its own.
        let mut draws = normals(size);
        let jitter = |site: usize| 1e-10 * sites.sd[site].powi(2);
        if size <= DENSE {
            draws = dense::product(
                sites.factor(&(0..size).collect::<Vec<_>>(), jitter)?.as_ref(),
                draws.as_ref(),
            );
        } else {
            let finder = Finder::new(sites, self.ranges());
            let order = shuffled(size, 0);
            let mut turn = vec![0; size];
            order.iter().enumerate().for_each(|(position, &site)| turn[site] = position);
            for batch in order.chunks(4096) {
                let fit = |&site: &usize| {
                    SiteRegression::new(
                        sites,
                        site,
                        finder.near(sites, site, |other| turn[other] < turn[site]),
                        jitter,
                    )
                };
                for (&site, fit) in batch.iter().zip(batch.par_iter().map(fit).collect::<Result<Vec<_>>>()?) {
                    for j in 0..draws.ncols() {
                        draws[(site, j)] = fit.apply(draws.col_as_slice(j))
                            + (fit.variance + jitter(site)).sqrt() * draws[(site, j)];
                    }
                }
            }
        }
        let latent = normals(self.latent());
        let noise = normals(self.given());
        for (range, mixing) in self.ranges().zip(&self.mixing) {
            add_product(
                draws.get_mut(range.clone(), ..),
                1.0,
                sites.modes.get(range, ..),
                dense::product(mixing.as_ref(), latent.as_ref()).as_ref(),
            );
        }
        for (site, noise) in noise.row_iter().enumerate() {
            draws
                .row_mut(site)
                .iter_mut()
                .zip(noise.iter())
                .for_each(|(draw, noise)| *draw += sites.noise[site].sqrt() * noise);
        }
        Ok(draws)
    }
}
