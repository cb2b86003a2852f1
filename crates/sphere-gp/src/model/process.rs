//! The fitted process, and its mean and covariance anywhere.

use faer::Mat;
use rayon::prelude::*;
use rkhs_solve::dense;
use sphere_core::Points;

use super::anomalies::Anomalies;
use super::local::{ENVELOPE, FIRST_MODE, Local, MEAN, Persistence, level};
use super::splines::Splines;
use crate::Result;
use crate::condition::law::Law;
use crate::condition::sites::SiteList;
use crate::error::require;

/// Points whose sites are held at once.
const CHUNK: usize = 256;

/// A Gaussian process on a sphere: a mean, smooth modes, local fields and noise. The crate's front page has the
/// formula and an example.
#[derive(Debug, Clone)]
pub struct Process {
    /// A value is `offset` plus `unit` times the model's.
    pub(crate) offset: f64,
    pub(crate) unit: f64,
    pub(crate) splines: Splines,
    pub(crate) anomalies: Anomalies,
    /// Whether different steps depend on each other.
    pub(crate) has_lags: bool,
    /// The mean over the samples, in the model's units.
    pub(crate) noise: f64,
    /// The degrees of freedom that the mean and the modes have taken.
    pub(crate) freedom: f64,
    pub(crate) rounds: usize,
    pub(crate) has_settled: bool,
    pub(crate) seed: u64,
}

sphere_core::checked_serde!(
    Process,
    |process| process.is_consistent(),
    {
        offset: f64,
        unit: f64,
        splines: Splines,
        anomalies: Anomalies,
        has_lags: bool,
        noise: f64,
        freedom: f64,
        rounds: usize,
        has_settled: bool,
        seed: u64,
    }
);

impl Process {
    #[cfg(feature = "serde")]
    fn is_consistent(&self) -> bool {
        let Splines { centres, coefficients, .. } = &self.splines;
        self.anomalies.suits(centres.dimension(), coefficients.ncols())
            && (self.splines.barrier.is_none() || centres.dimension() == 2)
            && !centres.is_empty()
            && coefficients.nrows() == centres.len()
            && self.offset.is_finite()
            && [self.unit, self.noise].iter().all(|x| x.is_finite() && *x > 0.0)
    }

    /// The d of S^d.
    pub fn dimension(&self) -> usize {
        self.anomalies.dimension
    }

    /// The number of modes that the data supported.
    pub fn mode_count(&self) -> usize {
        self.anomalies.scores.modes()
    }

    /// Whether the fit ended because the covariance had stopped changing, and not at its limit of rounds.
    pub fn has_settled(&self) -> bool {
        self.has_settled
    }

    /// The variance of the noise, on average over the samples and without their own errors.
    pub fn noise_variance(&self) -> f64 {
        self.unit * self.unit * self.noise
    }

    /// The mean at some points.
    ///
    /// # Errors
    /// If the points lie on another sphere.
    pub fn mean(&self, points: &Points) -> Result<Vec<f64>> {
        let (offset, spline) = self.mean_spline();
        Ok(spline.values(points)?.row(0).iter().map(|value| offset + value).collect())
    }

    /// The covariance between the field at every point of `rows` and the field `lag` steps earlier at every point of
    /// `columns`. It leaves out the noise, and the lasting fields, which are part of the mean.
    ///
    /// # Errors
    /// If the points lie on another sphere, or the lag is not 0 and the fit had no lags.
    pub fn covariance(&self, rows: &Points, columns: &Points, lag: i64) -> Result<Mat<f64>> {
        self.covariance_with(self, rows, columns, lag)
    }

    /// The same, where the earlier field is of this process or of one that it is linked with.
    #[doc(hidden)]
    pub fn covariance_with(
        &self,
        other: &Self,
        rows: &Points,
        columns: &Points,
        lag: i64,
    ) -> Result<Mat<f64>> {
        let law = self.changing_part(other, lag)?;
        require(rows.dimension() == self.dimension(), "the points lie on another sphere")?;
        let mut first = law.sites(0);
        other.push_sites(&other.anomalies, columns, 0.0, &mut first)?;
        let mut matrix = Mat::zeros(rows.len(), columns.len());
        dense::row_chunks(matrix.as_mut(), CHUNK).try_for_each(|(start, mut out)| {
            let mut sites = first.clone();
            self.push_sites(&law, &rows.select(start..start + out.nrows()), lag as f64, &mut sites)?;
            let table = law.table(&sites);
            out.copy_from(
                law.between(&table, columns.len()..table.len(), 0..columns.len()) * (self.unit * other.unit),
            );
            Result::Ok(())
        })?;
        Ok(matrix)
    }

    /// The same at the pairs (`first[i]`, `second[i]`).
    ///
    /// # Errors
    /// As [`Process::covariance`], or if the two lists differ in length.
    pub fn pairs(&self, first: &Points, second: &Points, lag: i64) -> Result<Vec<f64>> {
        self.pairs_with(self, first, second, lag)
    }

    /// The same, where the second points are of this process or of one that it is linked with.
    #[doc(hidden)]
    pub fn pairs_with(&self, other: &Self, first: &Points, second: &Points, lag: i64) -> Result<Vec<f64>> {
        let law = self.changing_part(other, lag)?;
        require(first.len() == second.len(), "each first point needs one second point")?;
        let mut values = vec![0.0; first.len()];
        values.par_chunks_mut(CHUNK).enumerate().try_for_each(|(chunk, out)| {
            let own = chunk * CHUNK..chunk * CHUNK + out.len();
            let mut sites = law.sites(0);
            self.push_sites(&law, &first.select(own.clone()), lag as f64, &mut sites)?;
            other.push_sites(&other.anomalies, &second.select(own), 0.0, &mut sites)?;
            let found = law.diagonal(&law.table(&sites), 0..out.len(), out.len());
            dense::add_scaled(out, self.unit * other.unit, &found);
            Result::Ok(())
        })?;
        Ok(values)
    }

    fn changing_part(&self, other: &Self, lag: i64) -> Result<Anomalies> {
        require(
            std::ptr::eq(self, other) || self.anomalies.is_linked(&other.anomalies),
            "the processes are not linked",
        )?;
        require(lag == 0 || self.has_lags, "the process was fitted without lags")?;
        let mut law = self.anomalies.clone();
        law.local.rungs.retain(|rung| rung.kind != Persistence::Lasting);
        Ok(law)
    }

    pub(crate) fn push_sites(
        &self,
        law: &Anomalies,
        points: &Points,
        time: f64,
        sites: &mut SiteList,
    ) -> Result<()> {
        let functions = self.splines.values(points)?;
        for (i, place) in points.iter().enumerate() {
            sites.push(time, 0.0, |numbers| law.describe(place, functions.col_as_slice(i), numbers));
        }
        Ok(())
    }
}

/// What the other sphericov crates need of a process.
#[doc(hidden)]
impl Process {
    pub fn unit(&self) -> f64 {
        self.unit
    }

    pub fn anomalies(&self) -> &Anomalies {
        &self.anomalies
    }

    /// The functions that [`Anomalies::describe`] takes.
    pub fn splines(&self) -> &Splines {
        &self.splines
    }

    pub fn has_lags(&self) -> bool {
        self.has_lags
    }

    pub fn has_lasting_fields(&self) -> bool {
        self.anomalies.local.rungs.iter().any(|rung| rung.kind == Persistence::Lasting && rung.is_present())
    }

    /// How many sampled steps on each side of a field bear on its prediction.
    pub fn window(&self) -> usize {
        usize::from(self.has_lags) * self.anomalies.window()
    }

    /// The mean as a constant and a spline, in the data's units.
    pub fn mean_spline(&self) -> (f64, Splines) {
        (self.offset, self.splines.with(self.splines.coefficients.subcols(MEAN, 1) * self.unit))
    }

    /// The log of the function that multiplies every mode.
    pub fn envelope_spline(&self) -> Splines {
        self.splines.with(self.splines.coefficients.subcols(ENVELOPE, 1).to_owned())
    }

    /// That function, from its log.
    pub fn envelope(log: f64) -> f64 {
        level(log).exp()
    }

    /// The modes without their envelope, in the data's units.
    pub fn mode_splines(&self) -> Splines {
        self.splines.with(self.splines.coefficients.get(.., FIRST_MODE..) * self.unit)
    }

    /// The process of the local fields alone.
    pub fn local_part(&self) -> Self {
        let splines = self.splines.with(self.splines.coefficients.subcols(0, FIRST_MODE).to_owned());
        Self { anomalies: self.anomalies.local_part(), splines, ..*self }
    }

    /// The process of the modes alone.
    pub fn modal_part(&self) -> Self {
        let mut part = self.clone();
        part.anomalies.local = Local { rungs: Vec::new(), ..part.anomalies.local };
        part
    }

    /// The variance of the noise at each point, in the data's units.
    pub fn noise_at(&self, points: &Points) -> Result<Vec<f64>> {
        let values = self.splines.values(points)?;
        Ok((0..points.len())
            .map(|i| self.unit.powi(2) * self.anomalies.local.noise(values.col_as_slice(i)))
            .collect())
    }
}
