//! The correlations between the scores of several variables, by EM.
//!
//! Their covariance R is shrunk towards I, as far as suits fields that it was not fitted to. With R = L², the scores are L
//! times a white vector, which all the variables share.
//!
//! A variable's own scores may grow, but not shrink. Alone, it may have left part of its patterns to a broad local field,
//! which can only be shared place for place.

use faer::Mat;
use rayon::prelude::*;

use crate::Result;
use crate::algebra::{inverse_root, power, scaled_columns, times};
use crate::fit::dynamics::moment;
use crate::model::scores::Scores;

/// Independence counts as this many times the fields, tried from the most down for as long as that helps.
const WEIGHTS: [f64; 5] = [3.0, 1.0, 0.3, 0.1, 0.03];
const SWEEPS: usize = 5;
/// Every third stretch of so many fields is held out.
const STRETCH: usize = 6;

/// A field's [evidence](crate::fit::dynamics::evidence) about the white vector.
fn turned(field: &Mat<f64>, root: &Mat<f64>) -> Mat<f64> {
    let (mut whole, mut turn) = (field.clone(), Mat::identity(field.nrows(), field.nrows()));
    rkhs_solve::dense::mirror_lower(whole.as_mut());
    turn.get_mut(..root.nrows(), ..root.nrows()).copy_from(root);
    times(turn.transpose(), times(whole.as_ref(), turn.as_ref()).as_ref())
}

/// ½·ln|I + G| − ½·bᵀ(I + G)⁻¹b, summed over some fields.
fn loss(fields: &[&Mat<f64>], root: &Mat<f64>) -> Result<f64> {
    let count = root.nrows();
    let of_field = |field: &&Mat<f64>| {
        let own = turned(field, root);
        let inverse =
            inverse_root((own.get(..count, ..count) + Mat::<f64>::identity(count, count)).as_ref())?;
        let explained = times(inverse.as_ref(), own.get(..count, count..)).squared_norm_l2();
        Ok(-0.5 * explained - (0..count).map(|k| inverse[(k, k)].ln()).sum::<f64>())
    };
    Ok(fields.par_iter().map(of_field).collect::<Result<Vec<f64>>>()?.iter().sum())
}

fn improved(
    fields: &[&Mat<f64>],
    mut root: Mat<f64>,
    starts: &[usize],
    weight: f64,
    may_grow: bool,
) -> Result<Mat<f64>> {
    let count = root.nrows();
    for _ in 0..SWEEPS {
        let own: Vec<Mat<f64>> = fields.par_iter().map(|field| turned(field, &root)).collect();
        let white = moment(&Scores::independent(count), &own)? / fields.len() as f64;
        let sum = (times(root.as_ref(), times(white.as_ref(), root.as_ref()).as_ref())
            + Mat::<f64>::identity(count, count) * weight)
            / (1.0 + weight);
        let mut whitener = Mat::zeros(count, count);
        for own in starts.windows(2).map(|ends| ends[0]..ends[1]).filter(|own| !own.is_empty()) {
            let (values, vectors) = rkhs_solve::dense::eigen(sum.get(own.clone(), own.clone()))?;
            let factor = |value: f64| if may_grow { value.min(1.0) } else { value }.powf(-0.5);
            let scaled = scaled_columns(vectors.clone(), &Vec::from_iter(values.into_iter().map(factor)));
            whitener.get_mut(own.clone(), own).copy_from(times(scaled.as_ref(), vectors.transpose()));
        }
        root =
            power(times(whitener.as_ref(), times(sum.as_ref(), whitener.as_ref()).as_ref()).as_ref(), 0.5)?;
    }
    Ok(root)
}

/// L, and what it gains on the fields that were held out. `starts` has the first score of each variable, and their number.
pub(super) fn root(
    fields: &[Mat<f64>],
    starts: &[usize],
    pulse: &dyn Fn() -> Result<()>,
) -> Result<(Mat<f64>, f64)> {
    let (count, stretch) = (starts[starts.len() - 1], STRETCH.min(fields.len() / 3).max(1));
    let part = |is_held: bool| {
        Vec::from_iter(
            fields.iter().enumerate().filter(|own| (own.0 / stretch % 3 == 1) == is_held).map(|own| own.1),
        )
    };
    let (kept, held, identity) = (part(false), part(true), Mat::identity(count, count));
    let first = loss(&held, &identity)?;
    let mut best = (first, None, identity);
    for weight in WEIGHTS {
        pulse()?;
        let root = improved(&kept, best.2.clone(), starts, weight, false)?;
        let found = loss(&held, &root)?;
        if found >= best.0 - 1e-6 {
            break;
        }
        best = (found, Some(weight), root);
    }
    let (least, Some(weight), root) = best else { return Ok((best.2, 0.0)) };
    let weight = weight * kept.len() as f64 / fields.len() as f64;
    Ok((improved(&Vec::from_iter(fields), root, starts, weight, true)?, first - least))
}
