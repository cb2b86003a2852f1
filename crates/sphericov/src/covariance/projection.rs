//! The nearest positive semi-definite operator in L², found without a grid.
//!
//! The estimate lives in the span of its centres' kernels. A pivoted Cholesky factor of their L² Gram matrix gives
//! their coordinates in an orthonormal basis, where the operator is a small symmetric matrix.

use faer::Mat;
use rkhs_solve::{PivotedCholesky, dense};

use super::modes::{Modes, significant};
use super::surface::Spline;
use crate::basis::expansion::{self, Expansion};
use crate::basis::landmarks::{KernelEntries, floor};
use crate::{Kernel, Result};

const RANKS: [usize; 3] = [1024, 2048, 3072];

#[derive(Debug, Clone)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Projection {
    pub modes: Modes,
    pub negative_mass: f64,
    pub error: f64,
}

impl Projection {
    /// `overlap` is the L² inner product of two of the spline's kernels, and `mean_overlap` that of one with one of the
    /// mean's.
    pub fn new(fit: Spline, overlap: &Kernel, mean_overlap: Option<&Kernel>, tolerance: f64) -> Result<Self> {
        let entries = KernelEntries(overlap, fit.centres.clone());
        let mut cholesky = PivotedCholesky::new(entries, &vec![1.0; fit.centres.len()], floor(overlap))?;
        let (mut operator, mut error) = (Mat::new(), 0.0);
        for rank in RANKS {
            cholesky.grow(rank)?;
            let factor = cholesky.factor();
            operator = dense::product(factor.transpose(), fit.coefficients.times(false, factor).as_ref());
            // What the second half of the basis adds bounds what further functions would.
            let half = factor.ncols() / 2;
            let added = operator.get(half.., ..).norm_l2().hypot(operator.get(..half, half..).norm_l2());
            error = if cholesky.is_complete() || added == 0.0 { 0.0 } else { added / operator.norm_l2() };
            if error <= tolerance {
                break;
            }
        }
        let centres = fit.centres.select(cholesky.pivots().iter().copied());
        let lower = cholesky.triangle();
        let rank = centres.len();

        // Under raw centering μ ⊗ μ is subtracted, and what the basis lacks of μ is one more direction.
        let mut outside = None;
        if let (Some(cross), Some([term])) = (mean_overlap, fit.raw_mean.map(|mean| &mean.terms[..])) {
            let mut inside =
                expansion::sum(cross, &term.field.centres, term.field.coefficients.as_ref(), &centres);
            dense::solve_lower(lower.as_ref(), inside.as_mut());
            let whole = crate::mean::solve::squared_norm(
                term.smoother.overlap()?,
                &term.field.centres,
                &term.field.coefficients,
            );
            let rest = whole - inside.squared_norm_l2();
            let mut mean = inside.clone();
            if rest > 1e-10 * whole {
                mean.resize_with(rank + 1, 1, |_, _| rest.sqrt());
                operator.resize_with(rank + 1, rank + 1, |_, _| 0.0);
                outside = Some((inside, rest.sqrt(), &term.field));
            }
            dense::add_product(operator.as_mut(), -1.0, mean.as_ref(), mean.transpose());
        }

        let (mut eigenvalues, vectors) = dense::eigen(operator.as_ref())?;
        let negative_mass = eigenvalues.iter().map(|x| (-x).max(0.0)).sum();
        eigenvalues.truncate(significant(&eigenvalues, 1e-2 * tolerance));
        let mut coefficients = vectors.get(..rank, ..eigenvalues.len()).to_owned();
        let mut mean_part = None;
        if let Some((inside, rest, mean)) = outside {
            let shares = vectors.get(rank.., ..eigenvalues.len()) / rest;
            dense::add_product(coefficients.as_mut(), -1.0, inside.as_ref(), shares.as_ref());
            mean_part = Some((mean.clone(), shares.row(0).iter().copied().collect()));
        }
        dense::solve_transposed(lower.as_ref(), coefficients.as_mut());
        let functions = Expansion::new(fit.kernel.clone(), centres, coefficients);
        Ok(Self { modes: Modes::new(functions, mean_part, eigenvalues), negative_mass, error })
    }
}

/// Keeps the projection with the model if it has been computed.
#[cfg(feature = "serde")]
pub(crate) mod stored {
    use std::sync::OnceLock;

    use serde::{Deserialize, Deserializer, Serialize, Serializer};

    use super::Projection;

    pub fn serialize<S: Serializer>(cell: &OnceLock<Projection>, to: S) -> Result<S::Ok, S::Error> {
        cell.get().serialize(to)
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(from: D) -> Result<OnceLock<Projection>, D::Error> {
        Ok(Option::<Projection>::deserialize(from)?.map_or_else(OnceLock::new, OnceLock::from))
    }
}
