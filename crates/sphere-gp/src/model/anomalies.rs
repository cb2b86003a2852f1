//! The sum of the modes, the local fields and the noise.

use std::ops::Range;

use faer::Mat;
use rkhs_solve::dense::add_product;

use super::barrier::Barrier;
use super::local::{ENVELOPE, FIRST_MODE, Local, NOISE, level};
use super::mixing::MOST_VARIABLES;
use super::pairs::SitePairs;
use super::scores::Scores;
use crate::algebra::times;
use crate::condition::law::Law;
use crate::condition::sites::{ERROR, SiteList, SiteTable, TIME};

/// With lags, a prediction uses this many sampled steps on each side, or the order of the autoregression.
const WINDOW: usize = 3;

/// The law of a field about its mean, in the model's own units.
#[derive(Debug, Clone)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Anomalies {
    pub(crate) dimension: usize,
    pub(crate) local: Local,
    pub(crate) scores: Scores,
}

/// The runs of sites that share a step, each with that step.
fn runs(times: &[f64], sites: Range<usize>) -> Vec<(f64, Range<usize>)> {
    let mut end = sites.start;
    let run = |run: &[f64]| {
        end += run.len();
        (run[0].floor(), end - run.len()..end)
    };
    times[sites].chunk_by(|a, b| a.floor() == b.floor()).map(run).collect()
}

impl Anomalies {
    /// Whether its parts agree with each other, and with so many functions on S^d.
    pub fn suits(&self, dimension: usize, functions: usize) -> bool {
        let Self { local, scores, .. } = self;
        (self.dimension, FIRST_MODE + scores.modes()) == (dimension, functions)
            && (dimension == 2 || !local.has_ellipses && local.drift == [0.0; 3] && local.barrier.is_none())
            && scores.lags.ncols() == scores.order() * scores.modes()
            && local.clone().scalars().all(|x| x.is_finite())
            && local.rungs.iter().all(|rung| rung.mixing.is_some() == local.joint.is_some())
            && local
                .joint
                .iter()
                .all(|own| own.variable < own.noises.len() && own.noises.len() <= MOST_VARIABLES)
    }

    /// Whether another is of a second variable of the same model, so that the sites of both suit either.
    pub fn is_linked(&self, other: &Self) -> bool {
        let outline = |law: &Self| {
            let joint = law.local.joint.as_ref()?;
            Some((joint.mark, joint.noises.len(), law.dimension, law.local.width(law.dimension), law.modes()))
        };
        outline(self) == outline(other) && self.local.variable() != other.local.variable()
    }

    /// The variable of each site, if there are several.
    pub fn variables<'a>(&self, table: &'a SiteTable) -> Option<&'a [f64]> {
        self.local.variables(table)
    }

    /// What the local fields do not cross.
    pub fn barrier(&self) -> Option<&Barrier> {
        self.local.barrier.as_ref()
    }

    /// The number of modes.
    pub fn modes(&self) -> usize {
        self.scores.modes()
    }

    /// How many sampled steps on each side can bear on a prediction with lags.
    pub fn window(&self) -> usize {
        WINDOW.max(self.scores.order())
    }

    /// An empty list of sites, each of which will end in `extra` numbers that this law ignores.
    pub fn sites(&self, extra: usize) -> SiteList {
        SiteList::new(self.dimension + 1, self.local.width(self.dimension) + self.scores.modes() + extra)
    }

    /// Appends what this law needs to know of a place, from the model's functions there.
    pub fn describe(&self, place: &[f64], functions: &[f64], numbers: &mut Vec<f64>) {
        self.describe_as(self.local.variable(), place, functions, numbers);
    }

    /// The same for any of the variables that it was fitted with, from that one's functions.
    pub(crate) fn describe_as(
        &self,
        variable: usize,
        place: &[f64],
        functions: &[f64],
        numbers: &mut Vec<f64>,
    ) {
        self.local.describe(variable, place, functions, numbers);
        let envelope = level(functions[ENVELOPE]).exp();
        numbers.extend(functions[FIRST_MODE..][..self.scores.modes()].iter().map(|mode| envelope * mode));
    }

    /// The same without its modes.
    pub(crate) fn local_part(&self) -> Self {
        Self { dimension: self.dimension, local: self.local.clone(), scores: Scores::independent(0) }
    }

    /// Adds w(u)ᵀ·Γ_h·w(v), where the site u is h steps after v. With `is_lower`, steps above the diagonal are left out.
    pub(crate) fn add_modes(
        &self,
        table: &SiteTable,
        rows: Range<usize>,
        columns: Range<usize>,
        is_lower: bool,
        out: &mut Mat<f64>,
    ) {
        if self.scores.modes() == 0 {
            return;
        }
        let modes = table.from(self.local.width(self.dimension)).subcols(0, self.scores.modes());
        let of_columns = runs(table.column(TIME), columns.clone());
        for (row_step, own_rows) in runs(table.column(TIME), rows.clone()) {
            for (column_step, own) in
                of_columns.iter().take_while(|own| !is_lower || own.1.start < own_rows.end)
            {
                let (left, right) = (modes.get(own_rows.clone(), ..), modes.get(own.clone(), ..).transpose());
                let corner = (own_rows.start - rows.start, own.start - columns.start);
                let out = out.submatrix_mut(corner.0, corner.1, own_rows.len(), own.len());
                let lag = row_step - column_step;
                if lag == 0.0 {
                    add_product(out, 1.0, left, right);
                } else if let Some(between) = self.scores.at(lag.abs()) {
                    let between = if lag > 0.0 { between.as_ref() } else { between.transpose() };
                    add_product(out, 1.0, left, times(between, right).as_ref());
                }
            }
        }
    }

    /// The lower triangle of the covariance of noisy samples at all the sites of a table.
    pub(crate) fn of_samples(&self, table: &SiteTable, pairs: &SitePairs) -> Mat<f64> {
        self.lower_of(table, pairs, table.len(), table.len())
    }

    fn lower_of(&self, table: &SiteTable, pairs: &SitePairs, columns: usize, noisy: usize) -> Mat<f64> {
        let mut matrix = Mat::zeros(table.len(), columns);
        self.add_modes(table, 0..table.len(), 0..columns, true, &mut matrix);
        pairs.add_to(&mut matrix, 0..table.len(), 0..columns, true);
        self.noise(table, 0..noisy).into_iter().enumerate().for_each(|(i, noise)| matrix[(i, i)] += noise);
        matrix
    }
}

impl Law for Anomalies {
    fn table(&self, sites: &SiteList) -> SiteTable {
        self.local.table(sites)
    }

    fn between(&self, table: &SiteTable, rows: Range<usize>, columns: Range<usize>) -> Mat<f64> {
        let mut matrix = Mat::zeros(rows.len(), columns.len());
        self.add_modes(table, rows.clone(), columns.clone(), false, &mut matrix);
        SitePairs::new(&self.local, table).add_to(&mut matrix, rows, columns, false);
        matrix
    }

    fn lower(&self, table: &SiteTable, columns: usize, noisy: usize) -> Mat<f64> {
        self.lower_of(table, &SitePairs::new(&self.local, table), columns, noisy)
    }

    fn noise(&self, table: &SiteTable, sites: Range<usize>) -> Vec<f64> {
        sites.map(|site| table.column(NOISE)[site] + table.column(ERROR)[site]).collect()
    }

    fn variances(&self, table: &SiteTable, sites: Range<usize>) -> Vec<[f64; 2]> {
        let modes = table.from(self.local.width(self.dimension)).subcols(0, self.scores.modes());
        let field = |site: usize| {
            self.local.variance(table, site) + modes.row(site).iter().map(|x| x * x).sum::<f64>()
        };
        sites.clone().map(field).zip(self.noise(table, sites)).map(Into::into).collect()
    }
}
