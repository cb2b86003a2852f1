//! Patterns of several variables: their joint modes, and the pairs of greatest covariance.
//!
//! Both are found on some cells of each variable's domain, and carried to any point by Nyström's formula.

use faer::Mat;
use rkhs_solve::dense::{self, product};
use sphere_core::Points;

use super::cells::PooledCells;
use crate::covariance::modes::{peak_sign, significant};
use crate::{Covariance, Error, ModeParams, Result};

/// The cells of all the variables together.
const CELLS: usize = 2000;

/// Patterns that each have a part in several [linked](crate::CovarianceParams::link) variables.
///
/// ```
/// # use sphericov::*;
/// # fn show(temperature: &Covariance, salinity: &Covariance) -> Result<()> {
/// let pairs = ModeAnalysis::params().count(2).paired(temperature, salinity)?;
/// println!("{:?} of the squared covariance", pairs.shares());
/// let of_salinity = pairs.values(1, &Points::fibonacci(100))?;
/// # Ok(()) }
/// ```
#[derive(Debug, Clone)]
pub struct JointModes<'a> {
    /// Each variable with its cells, and their weights in each mode.
    parts: Vec<(&'a Covariance, Points, Mat<f64>)>,
    /// Whether a variable's patterns come from the other's cells alone.
    is_paired: bool,
    sizes: Vec<f64>,
    shares: Vec<f64>,
}

/// The covariance between the cells of two variables, with a factor for each cell.
fn weighted(
    rows: (&Covariance, &Points, &[f64]),
    columns: (&Covariance, &Points, &[f64]),
) -> Result<Mat<f64>> {
    let matrix = rows.0.cross(columns.0, 0)?.matrix(rows.1, columns.1)?;
    Ok(Mat::from_fn(matrix.nrows(), matrix.ncols(), |i, j| rows.2[i] * matrix[(i, j)] * columns.2[j]))
}

impl ModeParams {
    fn cells(&self, variables: &[&Covariance]) -> Result<Vec<PooledCells>> {
        if self.varimax || variables.len() < 2 {
            return Err(Error::Unsupported("joint modes need two variables or more, and are not rotated"));
        }
        let own = |fit: &&Covariance| {
            self.rule(fit).map(|(_, rule)| PooledCells::new(&rule.0, &rule.1, CELLS / variables.len()))
        };
        variables.iter().map(own).collect()
    }

    /// The modes of some variables together, each scaled to a mean variance of 1. A pattern is what one standard deviation
    /// of the score adds to each variable, in its own units.
    ///
    /// # Errors
    /// If there is only one variable or a rotation is asked for, or as [`ModeParams::run`].
    pub fn joint<'a>(&self, variables: &[&'a Covariance]) -> Result<JointModes<'a>> {
        let (cells, mut factors, mut starts) = (self.cells(variables)?, Vec::new(), vec![0]);
        for (fit, own) in variables.iter().zip(&cells) {
            let total = dense::dot(&own.areas, &fit.variance(&own.centres)?).max(1e-300);
            factors.extend(own.areas.iter().map(|area| (area / total).sqrt()));
            starts.push(factors.len());
        }
        let side = |v: usize| (variables[v], &cells[v].centres, &factors[starts[v]..starts[v + 1]]);
        let mut matrix = Mat::zeros(factors.len(), factors.len());
        for (v, w) in (0..cells.len()).flat_map(|v| (0..=v).map(move |w| (v, w))) {
            matrix
                .get_mut(starts[v]..starts[v + 1], starts[w]..starts[w + 1])
                .copy_from(weighted(side(v), side(w))?);
        }
        dense::mirror_lower(matrix.as_mut());
        let (mut sizes, vectors) = dense::eigen(matrix.as_ref())?;
        sizes.truncate(significant(&sizes, 1e-6).min(self.count));
        let signs =
            Vec::from_iter((0..sizes.len()).map(|k| peak_sign(&vectors.col_as_slice(k)[..starts[1]])));
        let part = |v: usize| {
            let weight = |i: usize, k: usize| {
                signs[k] * factors[starts[v] + i] * vectors[(starts[v] + i, k)] / sizes[k].sqrt()
            };
            (variables[v], cells[v].centres.clone(), Mat::from_fn(cells[v].areas.len(), sizes.len(), weight))
        };
        let (parts, shares) = (
            (0..cells.len()).map(part).collect(),
            sizes.iter().map(|own| own / cells.len() as f64).collect(),
        );
        Ok(JointModes { parts, is_paired: false, sizes, shares })
    }

    /// The pairs of patterns whose scores have the greatest covariance. Each variable's are orthonormal by area.
    ///
    /// # Errors
    /// If the variables are not linked, or as [`ModeParams::joint`].
    pub fn paired<'a>(&self, first: &'a Covariance, second: &'a Covariance) -> Result<JointModes<'a>> {
        if !first.is_linked(second) {
            return Err(Error::Unsupported(
                "these variables are not linked, so no patterns of theirs have any covariance",
            ));
        }
        let cells = self.cells(&[first, second])?;
        let roots =
            Vec::from_iter(cells.iter().map(|own| Vec::from_iter(own.areas.iter().map(|area| area.sqrt()))));
        let matrix = weighted((first, &cells[0].centres, &roots[0]), (second, &cells[1].centres, &roots[1]))?;
        let (mut squares, left) = dense::eigen(product(matrix.as_ref(), matrix.transpose()).as_ref())?;
        squares.truncate(significant(&squares, 1e-9).min(self.count));
        let sizes = Vec::from_iter(squares.iter().map(|own| own.sqrt()));
        let signs = Vec::from_iter((0..sizes.len()).map(|k| peak_sign(left.col_as_slice(k))));
        let left = Mat::from_fn(left.nrows(), sizes.len(), |i, k| signs[k] * left[(i, k)] / sizes[k]);
        let right = product(matrix.transpose(), left.as_ref());
        let weights = [
            Mat::from_fn(left.nrows(), sizes.len(), |i, k| roots[0][i] * left[(i, k)]),
            Mat::from_fn(right.nrows(), sizes.len(), |i, k| roots[1][i] * right[(i, k)] / sizes[k]),
        ];
        let parts = [first, second]
            .into_iter()
            .zip(cells)
            .zip(weights)
            .map(|((fit, own), weights)| (fit, own.centres, weights));
        let shares = squares.iter().map(|own| own / matrix.squared_norm_l2()).collect();
        Ok(JointModes { parts: parts.collect(), is_paired: true, sizes, shares })
    }
}

impl JointModes<'_> {
    /// The eigenvalue of each joint mode, or the covariance of each pair's scores.
    pub fn sizes(&self) -> &[f64] {
        &self.sizes
    }

    /// Each one's share of the scaled variance, or of the squared covariance.
    pub fn shares(&self) -> &[f64] {
        &self.shares
    }

    /// The patterns in the variable at this position, with a row for each point.
    ///
    /// # Errors
    /// If there is no such variable, or the points lie on another sphere.
    pub fn values(&self, variable: usize, points: &Points) -> Result<Mat<f64>> {
        const CHUNK: usize = 4096;
        let own = self.parts.get(variable).ok_or(Error::Unsupported("the modes have no such variable"))?.0;
        let mut values = Mat::zeros(points.len(), self.sizes.len());
        for (_, (other, cells, weights)) in
            self.parts.iter().enumerate().filter(|part| !self.is_paired || part.0 != variable)
        {
            for first in (0..points.len()).step_by(CHUNK) {
                let rows = first..points.len().min(first + CHUNK);
                let across = own.cross(other, 0)?.matrix(&points.select(rows.clone()), cells)?;
                dense::add_product(values.get_mut(rows, ..), 1.0, across.as_ref(), weights.as_ref());
            }
        }
        Ok(values)
    }
}
