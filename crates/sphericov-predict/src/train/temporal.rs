//! The dependence between steps, from the likelihood of consecutive pairs of fields.

use faer::{Mat, MatRef};
use rayon::prelude::*;
use rkhs_solve::dense::{self, product};
use sphere_core::Neighbours;
use sphericov::{Field, Result, Samples};

use crate::Predictor;
use crate::predictor::Dynamics;
use crate::sites::Sites;

const MOST_PAIRS: usize = 800;
/// The samples used from each field of a pair.
const SIDE: usize = 64;
const STRONGEST: f64 = 0.995;

/// Two consecutive fields, the earlier first.
struct Pair {
    sites: Sites,
    values: Vec<f64>,
}

/// A pair with the Matérn part and the noise integrated out: the Gram matrix of the whitened modes of both steps
/// and values, and the log determinant's half.
struct Evidence(Mat<f64>, f64);

pub(super) fn fit(predictor: &Predictor, samples: &Samples, residuals: &[f64]) -> Result<Dynamics> {
    let fields: Vec<Field> = samples.fields().collect();
    let consecutive: Vec<&[Field]> =
        fields.windows(2).filter(|pair| pair[0].key() + 1 == pair[1].key()).collect();
    let some = consecutive.par_iter().step_by(consecutive.len().div_ceil(MOST_PAIRS).max(1));
    let mut pairs = some.map(|fields| Pair::new(predictor, fields, residuals)).collect::<Result<Vec<_>>>()?;
    let modes = predictor.summary.modes;
    let mut dynamics = Dynamics { transition: Mat::zeros(modes, modes), persistence: 0.0 };
    for round in 0..2 {
        let mut loss = |persistence: f64| {
            let shared = Mat::<f64>::identity(modes, modes) * persistence;
            let root = joint_root(if round == 0 { shared.as_ref() } else { dynamics.transition.as_ref() })?;
            let losses = pairs.par_iter_mut().map(|pair| Ok(pair.evidence(persistence)?.posterior(&root)?.0));
            Ok(losses.collect::<Result<Vec<f64>>>()?.iter().sum())
        };
        dynamics.persistence = minimise(&mut loss)?;
        if modes == 0 {
            break;
        } else if round == 0 {
            let evidence = pairs
                .par_iter_mut()
                .map(|pair| pair.evidence(dynamics.persistence))
                .collect::<Result<Vec<_>>>()?;
            dynamics.transition = Mat::<f64>::identity(modes, modes) * dynamics.persistence;
            for _ in 0..12 {
                dynamics.transition = improve(&evidence, dynamics.transition.as_ref())?;
            }
        }
    }
    Ok(dynamics)
}

impl Pair {
    fn new(predictor: &Predictor, fields: &[Field], residuals: &[f64]) -> Result<Self> {
        let earlier = fields[0].points();
        let later = fields[1].points();
        let first: Vec<usize> = (0..earlier.len()).step_by(earlier.len().div_ceil(SIDE)).collect();
        // From a large field, the samples nearest to the earlier ones, which say most about persistence.
        let mut second: Vec<usize> = (0..later.len()).collect();
        if later.len() > SIDE {
            let tree = Neighbours::new(&later);
            second =
                first.iter().flat_map(|&i| tree.nearest(&earlier[i], SIDE / first.len(), |_| true)).collect();
            second.sort_unstable();
            second.dedup();
        }
        let mut points = earlier.select([]);
        let mut steps = Vec::new();
        let mut values = Vec::new();
        for (step, (places, members)) in [(earlier, first), (later, second)].into_iter().enumerate() {
            for i in members {
                points.push(&places[i])?;
                steps.push(step as i64);
                values.push(residuals[fields[step].rows()][i]);
            }
        }
        Ok(Self { sites: predictor.sites(points, steps)?, values })
    }

    fn evidence(&mut self, persistence: f64) -> Result<Evidence> {
        self.sites.persistence = persistence;
        let sites = &self.sites;
        let size = self.values.len();
        let modes = self.sites.modes.ncols();
        let lower = sites.factor(&(0..size).collect::<Vec<_>>(), |site| sites.noise[site])?;
        let mut white =
            Mat::from_fn(size, 2 * modes + 1, |i, k| match k.checked_sub(sites.steps[i] as usize * modes) {
                _ if k == 2 * modes => self.values[i],
                Some(mode) if mode < modes => sites.modes[(i, mode)],
                _ => 0.0,
            });
        dense::solve_lower(lower.as_ref(), white.as_mut());
        Ok(Evidence(product(white.transpose(), white.as_ref()), half_log_determinant(&lower)))
    }
}

impl Evidence {
    /// The negative log likelihood, and the posterior second moment of both steps' scores.
    fn posterior(&self, root: &Mat<f64>) -> Result<(f64, Mat<f64>)> {
        let size = root.nrows();
        let mixed = product(root.transpose(), self.0.get(..size, ..));
        let lower = dense::cholesky(
            (product(mixed.get(.., ..size), root.as_ref()) + Mat::<f64>::identity(size, size)).as_ref(),
        )?;
        let mut loads = mixed.get(.., size..).to_owned();
        let mut spread = root.transpose().to_owned();
        dense::solve_lower(lower.as_ref(), loads.as_mut());
        dense::solve_lower(lower.as_ref(), spread.as_mut());
        let mean = product(spread.transpose(), loads.as_ref());
        let mut moment = product(spread.transpose(), spread.as_ref());
        dense::add_product(moment.as_mut(), 1.0, mean.as_ref(), mean.transpose());
        Ok((
            self.1 + half_log_determinant(&lower) + 0.5 * (self.0[(size, size)] - loads.squared_norm_l2()),
            moment,
        ))
    }
}

fn half_log_determinant(lower: &Mat<f64>) -> f64 {
    lower.diagonal().column_vector().iter().map(|x| x.ln()).sum()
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
    let (values, vectors) =
        dense::eigen(((moment.get(..modes, ..modes) + moment.get(modes.., modes..)) * 0.5).as_ref())?;
    let inverse_root = product(
        Mat::from_fn(modes, modes, |i, k| vectors[(i, k)] / values[k].sqrt()).as_ref(),
        vectors.transpose(),
    );
    let next =
        product(product(inverse_root.as_ref(), moment.get(modes.., ..modes)).as_ref(), inverse_root.as_ref());
    let largest = dense::eigen(product(next.transpose(), next.as_ref()).as_ref())?.0[0].sqrt();
    Ok(next * (STRONGEST / largest).min(1.0))
}

/// The best correlation, by golden sections of Fisher's transform.
fn minimise(loss: &mut dyn FnMut(f64) -> Result<f64>) -> Result<f64> {
    let mut near = -STRONGEST.atanh();
    let mut far = STRONGEST.atanh();
    let section = |from: f64, to: f64| from + 0.618_034 * (to - from);
    let mut best = (section(near, far), loss(section(near, far).tanh())?);
    for _ in 0..9 {
        let next = (section(far, near), loss(section(far, near).tanh())?);
        if next.1 < best.1 {
            (far, best) = (best.0, next);
        } else {
            (near, far) = (far, next.0);
        }
    }
    Ok(best.0.tanh())
}
