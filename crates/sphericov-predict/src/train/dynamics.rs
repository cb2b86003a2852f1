//! A vector autoregression for the modes' scores, from the likelihood of groups that span two consecutive steps.

use faer::{Mat, MatRef};
use rayon::prelude::*;
use rkhs_solve::dense::{self, product};
use sphericov::Result;

use super::groups::Group;
use super::likelihood::{Evaluated, Factored, half_log_determinant};
use crate::model::component::decay_rate;
use crate::model::components::Part;
use crate::model::components::modes::Transition;
use crate::model::law::Law;
use crate::model::pairs::Pairs;

/// The largest singular value allowed, so that forecasts decay.
const STRONGEST: f64 = 0.995;
const STEPS: usize = 12;

/// A group with the other components integrated out: the Gram matrix of the whitened modes of both steps and values.
struct Evidence(Mat<f64>);

/// The transition, if held-out groups prefer it to one rate for all modes. It is then fitted to all the groups.
pub(super) fn fit(evaluated: &Evaluated, groups: &[Group]) -> Result<Option<Transition>> {
    let law = &evaluated.state.law;
    let modes = evaluated.state.modes();
    let rate = law
        .0
        .iter()
        .find_map(|part| if let Part::Modes(modes) = part { Some(decay_rate(modes.log_rate)) } else { None });
    let Some(rate) = rate.filter(|_| modes > 1) else { return Ok(None) };
    let rest = Law(law.0.iter().filter(|part| !matches!(part, Part::Modes(_))).cloned().collect());
    let evidence = |held_out: bool| {
        let consecutive = |group: &&Group| {
            group.short
                && group.held_out == held_out
                && group.facts.last().is_some_and(|last| last.time.floor() == 1.0)
        };
        groups
            .par_iter()
            .filter(consecutive)
            .map(|group| Evidence::new(evaluated, &rest, group))
            .collect::<Result<Vec<_>>>()
    };
    let mut kept = evidence(false)?;
    let held_out = evidence(true)?;
    let shared = Mat::<f64>::identity(modes, modes) * (-rate).exp().min(STRONGEST);
    let maximise = |evidence: &[Evidence]| {
        (0..STEPS).try_fold(shared.clone(), |transition, _| improve(evidence, transition.as_ref()))
    };
    let loss = |transition: &Mat<f64>| {
        let root = joint_root(transition.as_ref())?;
        held_out.iter().map(|evidence| Ok(evidence.posterior(&root)?.0)).sum::<Result<f64>>()
    };
    if loss(&maximise(&kept)?)? >= loss(&shared)? {
        return Ok(None);
    }
    kept.extend(held_out);
    Ok(Some(Transition(maximise(&kept)?)))
}

impl Evidence {
    fn new(evaluated: &Evaluated, rest: &Law, group: &Group) -> Result<Self> {
        let table = evaluated.table(group);
        let modes = table.modes();
        let count = table.modes().ncols();
        let Factored { lower, white, .. } = Factored::new(rest, &Pairs::all(&table), &group.values)?;
        let mut columns = Mat::from_fn(table.len(), 2 * count, |i, k| {
            if k / count == group.facts[i].time as usize { modes[(i, k % count)] } else { 0.0 }
        });
        dense::solve_lower(lower.as_ref(), columns.as_mut());
        columns.push_col(faer::ColRef::from_slice(&white));
        Ok(Self(product(columns.transpose(), columns.as_ref())))
    }

    /// The negative log likelihood up to a constant, and the posterior second moment of both steps' scores.
    fn posterior(&self, root: &Mat<f64>) -> Result<(f64, Mat<f64>)> {
        // With scores R·z for a standard normal z, the posterior precision of z is I + RᵀFᵀF·R = LLᵀ.
        let size = root.nrows();
        let mixed = product(root.transpose(), self.0.get(..size, ..));
        let lower = dense::cholesky(
            (product(mixed.get(.., ..size), root.as_ref()) + Mat::<f64>::identity(size, size)).as_ref(),
        )?;
        let mut loads = mixed.get(.., size..).to_owned();
        let mut factor = root.transpose().to_owned();
        dense::solve_lower(lower.as_ref(), loads.as_mut());
        dense::solve_lower(lower.as_ref(), factor.as_mut());
        let mean = product(factor.transpose(), loads.as_ref());
        let mut moment = product(factor.transpose(), factor.as_ref());
        dense::add_product(moment.as_mut(), 1.0, mean.as_ref(), mean.transpose());
        Ok((half_log_determinant(&lower) - 0.5 * loads.squared_norm_l2(), moment))
    }
}

/// The Cholesky factor of the covariance of the scores at two consecutive steps.
fn joint_root(transition: MatRef<f64>) -> Result<Mat<f64>> {
    let modes = transition.nrows();
    let mut joint = Mat::identity(2 * modes, 2 * modes);
    joint.get_mut(modes.., ..modes).copy_from(transition);
    Ok(dense::cholesky(joint.as_ref())?)
}

/// One step of expectation-maximisation, rescaled so that the scores keep unit covariance.
fn improve(evidence: &[Evidence], transition: MatRef<f64>) -> Result<Mat<f64>> {
    let root = joint_root(transition)?;
    let modes = transition.nrows();
    // As many made-up pairs as there are modes hold a short series to the current transition.
    let mut moment = product(root.as_ref(), root.transpose()) * modes as f64;
    for (_, part) in
        evidence.par_iter().map(|evidence| evidence.posterior(&root)).collect::<Result<Vec<_>>>()?
    {
        moment += part;
    }
    // A = M₀^(−½)·M₁·M₀^(−½), for the second moments M within a step and across one.
    let (values, vectors) =
        dense::eigen(((moment.get(..modes, ..modes) + moment.get(modes.., modes..)) * 0.5).as_ref())?;
    let inverse_root = dense::weighted_gram(
        vectors.transpose(),
        &values.iter().map(|x| x.sqrt().recip()).collect::<Vec<_>>(),
    );
    let next =
        product(product(inverse_root.as_ref(), moment.get(modes.., ..modes)).as_ref(), inverse_root.as_ref());
    let largest = dense::eigen(product(next.transpose(), next.as_ref()).as_ref())?.0[0].sqrt();
    Ok(next * (STRONGEST / largest).min(1.0))
}
