//! The cases. To add one, add an entry to [`all`]; to use your own operator, add an arm to [`operator`].

use std::sync::Arc;

use anyhow::{Result, bail};
use rand::SeedableRng;
use sph_operators::OperatorExt;
use sphericov::{Mat, Matern, Operator, Points, Sobolev};
use sphericov_sim::{Design, Dynamics, RandomField};

use super::case::{Case, Claim, Flaw, JudgedEstimate};

/// Puts about half of a field's variance in degrees 2 to 10. With a scale of 1 it would all be in degrees 0 and 1.
const SCALE: f64 = 0.25;

/// A member of a family with this order, which starts to grow at about degree 1/`scale`.
fn operator(family: &str, order: f64, scale: f64, dimension: usize) -> Result<Arc<dyn Operator>> {
    let nu = order - 0.5 * dimension as f64;
    Ok(match family {
        "sobolev" => Arc::new(Sobolev::new(order)?.with_scale(scale)?.on_sphere(dimension)?),
        "matern" => Arc::new(Matern::new(nu, (2.0 * nu).sqrt() * scale)?.on_sphere(dimension)?),
        _ => bail!("there is no family {family:?} in xtask/src/rates/cases.rs"),
    })
}

pub fn all(family: &str) -> Result<Vec<Case>> {
    let case = |name: &str, field: RandomField, order: f64, constants: [f64; 2]| {
        let dimension = field.dimension();
        let scale = if field.dimension() == 2 { SCALE } else { 1.5 * SCALE };
        anyhow::Ok(Case {
            name: name.to_owned(),
            claim: Claim::Rate,
            estimate: JudgedEstimate::Unprojected,
            level: 0.04,
            field: with_rough_mean(field, order, scale)?,
            operator: operator(family, order, scale, dimension)?,
            constants,
            design: |factor| Design::new(25 * factor, 28).noise(0.3),
            lags: 0,
            degree: if dimension == 2 { 44 } else { 19 },
        })
    };
    // The orders are the limits that the theorems allow: p = β − 1/2 for C_β, and β − d/2 for B_β.
    let base = case("C_beta, beta = 4.5", noise(4.5)?, 4.0, [16.0, 16.0])?;
    let varied = |name: &str, claim: Claim, design: fn(usize) -> Design| Case {
        name: name.into(),
        claim,
        design,
        ..base.clone()
    };
    let drifting = base.field.clone().with_dynamics(Dynamics::autoregressive(0.7)?.drift(0.3)?);
    let uneven =
        |factor| Design::new(25 * factor, 28).density(|u| 0.6 + 0.4 * u[2]).noise(0.3).heavy_tails(5.0);
    let noisy = |factor| Design::new(50 * factor, 14).noise(0.8);
    Ok(vec![
        case("C_beta, beta = 3.5", noise(3.5)?, 3.0, [32.0, 16.0])?,
        base.clone(),
        case("B_beta, beta = 4", splines(4.0, SCALE, 2)?, 3.0, [32.0, 2.0])?,
        case("B_beta, beta = 5", splines(5.0, SCALE, 2)?, 4.0, [32.0, 2.0])?,
        Case {
            name: "drifting autoregression".into(),
            field: drifting,
            lags: 2,
            level: 0.08,
            ..base.clone()
        },
        varied("unequal counts", Claim::Rate, |factor| Design::new(25 * factor, 1).counts(8..=60).noise(0.3)),
        Case { constants: [16.0, 8.0], ..varied("uneven design, heavy tails", Claim::Rate, uneven) },
        case("S^3, B_beta, beta = 5.5", splines(5.5, 1.5 * SCALE, 3)?, 4.0, [8.0, 0.5])?,
        Case { name: "projected".into(), estimate: JudgedEstimate::Projected, ..base.clone() },
        // Like a lag, it is not symmetric and is smaller than the covariance, so it has the level of one.
        Case {
            name: "cross-covariance".into(),
            estimate: JudgedEstimate::Cross,
            level: 0.08,
            ..base.clone()
        },
        // No theorem covers it, but it is held to the rate of the operator that suits the truth.
        Case {
            estimate: JudgedEstimate::Automatic,
            ..varied("automatic", Claim::Rate, |factor| Design::new(15 * factor, 28).noise(0.3))
        },
        // The plateau is that of no smoothing at all, so this case smooths less than would be best.
        Case {
            constants: [2.0, 0.25],
            ..varied("sparse to dense", Claim::Plateau, |factor| Design::new(16, 4 * factor).noise(0.3))
        },
        varied("control: diagonal left in", Claim::Control(Flaw::DiagonalLeftIn), noisy),
        varied("control: fixed penalty", Claim::Control(Flaw::FixedPenalty), base.design),
    ])
}

fn noise(beta: f64) -> Result<RandomField> {
    Ok(RandomField::filtered_noise(&Sobolev::new(beta)?.with_scale(SCALE)?, 1e-3)?)
}

fn sources(dimension: usize, count: usize) -> Result<Points> {
    Ok(Points::uniform(dimension, count, &mut rand_chacha::ChaCha8Rng::seed_from_u64(count as u64))?)
}

/// Twelve Green kernels of height about 1, with correlated weights.
fn splines(beta: f64, scale: f64, dimension: usize) -> Result<RandomField> {
    let kernel = Sobolev::new(beta)?.with_scale(scale)?.on_sphere(dimension)?.green_kernel()?;
    let weights =
        Mat::from_fn(12, 12, |i, j| 4.0 * (-0.5f64).powi(i.abs_diff(j) as i32) / kernel.at(0.0).powi(2));
    Ok(RandomField::splines(kernel, sources(dimension, 12)?, weights.as_ref())?)
}

/// Adds a mean that is only just smooth enough for an operator of this order.
fn with_rough_mean(field: RandomField, order: f64, scale: f64) -> Result<RandomField> {
    let dimension = field.dimension();
    let kernel = Sobolev::new(order + 0.5 * dimension as f64 + 0.05)?
        .with_scale(scale)?
        .on_sphere(dimension)?
        .green_kernel()?;
    let centres = sources(dimension, 6)?;
    let height = 0.8 / kernel.at(0.0);
    Ok(field.with_mean(move |u| {
        centres
            .iter()
            .zip([height, -height].iter().cycle())
            .map(|(centre, height)| height * kernel.at(sphere_core::chord(u, centre)))
            .sum()
    }))
}
