//! The body of a file of format 1, and its migration to format 2. It is released, so no struct here may change.
//!
//! A part that is the same in both formats is declared once, with format 2. What format 2 added is left empty, which
//! leaves the answers as they were.

use serde::Deserialize;
use sph_operators::format2::Kernel;
use sphere_core::format2::Points;
use sphericov::format2::{self as estimate, Centering, Coefficients, Expansion, Solver};
use sphericov_predict::format2::{self as predict, Dynamics, Residual, Spread};

use super::format2::{self, Axis, Names};

#[derive(Deserialize)]
pub(super) struct Body {
    covariance: Covariance,
    predictor: Option<Predictor>,
    description: Description,
}

impl Body {
    pub fn migrate(self) -> format2::Body {
        format2::Body {
            covariance: self.covariance.migrate(),
            predictor: self.predictor.map(Predictor::migrate),
            description: self.description.migrate(),
            preparation: no_preparation(),
            validation: None,
            preview: None,
        }
    }
}

fn no_preparation() -> predict::Preparation {
    let regression = predict::Regression { covariates: Vec::new(), trend: None };
    predict::Preparation { scale: predict::Scale::Plain, regression }
}

#[derive(Deserialize)]
struct Covariance {
    mean: Mean,
    centering: Centering,
    smoother: Smoother,
    mean_overlap: Option<Kernel>,
    centres: Points,
    lags: Vec<Lag>,
    noise_variance: f64,
    tolerance: f64,
    places: Points,
    projection: Option<Projection>,
}

impl Covariance {
    fn migrate(self) -> estimate::Covariance {
        let lag = |lag: Lag| estimate::Lag { coefficients: lag.coefficients, summary: lag.summary.migrate() };
        estimate::Covariance {
            mean: self.mean.migrate(),
            centering: self.centering,
            smoother: self.smoother.migrate(),
            mean_overlap: self.mean_overlap,
            centres: self.centres,
            lags: self.lags.into_iter().map(lag).collect(),
            noise_variance: self.noise_variance,
            tolerance: self.tolerance,
            places: self.places,
            projection: self.projection.map(Projection::migrate),
            shrinkage: None,
        }
    }
}

#[derive(Deserialize)]
struct Lag {
    coefficients: Coefficients,
    summary: Summary,
}

#[derive(Deserialize)]
struct Mean {
    dimension: usize,
    offset: f64,
    terms: Vec<Term>,
}

#[derive(Deserialize)]
struct Term {
    smoother: Smoother,
    field: Expansion,
    summary: Summary,
}

impl Mean {
    fn migrate(self) -> estimate::Mean {
        let term = |Term { smoother, field, summary }| estimate::Term {
            smoother: smoother.migrate(),
            field,
            summary: summary.migrate(),
        };
        let terms = self.terms.into_iter().map(term).collect();
        estimate::Mean { dimension: self.dimension, offset: self.offset, terms, fine: None }
    }
}

#[derive(Deserialize)]
struct Smoother {
    name: String,
    order: f64,
    kernel: Kernel,
    overlap: Kernel,
}

impl Smoother {
    fn migrate(self) -> estimate::Smoother {
        let Self { name, order, kernel, overlap } = self;
        estimate::Smoother { name, order, kernel, overlap: Some(overlap) }
    }
}

#[derive(Deserialize)]
struct Summary {
    operator: String,
    penalty: f64,
    solver: Solver,
    rank: usize,
    iterations: usize,
    penalty_curve: Vec<(f64, f64)>,
    operator_scores: Vec<(String, f64)>,
}

impl Summary {
    fn migrate(self) -> estimate::Summary {
        estimate::Summary {
            operator: self.operator,
            penalty: self.penalty,
            solver: self.solver,
            rank: self.rank,
            iterations: self.iterations,
            penalty_curve: self.penalty_curve,
            operator_scores: self.operator_scores,
            raised_from: None,
        }
    }
}

#[derive(Deserialize)]
struct Projection {
    modes: Modes,
    negative_mass: f64,
    error: f64,
}

#[derive(Deserialize)]
struct Modes {
    functions: Expansion,
    mean_part: Option<(Expansion, Vec<f64>)>,
    eigenvalues: Vec<f64>,
}

impl Projection {
    fn migrate(self) -> estimate::Projection {
        let Modes { functions, mean_part, eigenvalues } = self.modes;
        let unresolved = estimate::Unresolved { variance: 0.0, area: 0.0 };
        let modes = estimate::Modes { functions, mean_part, eigenvalues, unresolved, amplitude: None };
        estimate::Projection { modes, negative_mass: self.negative_mass, error: self.error }
    }
}

#[derive(Deserialize)]
struct Predictor {
    mean: Mean,
    unit: f64,
    functions: Option<Expansion>,
    residual: Residual,
    spread: Spread,
    dynamics: Option<Dynamics>,
    summary: PredictorSummary,
}

#[derive(Deserialize)]
struct PredictorSummary {
    modes: usize,
    isotropic: bool,
    nu: f64,
    scale: f64,
    scores: Vec<(String, f64)>,
}

impl Predictor {
    fn migrate(self) -> predict::Predictor {
        let PredictorSummary { modes, isotropic, nu, scale, scores } = self.summary;
        predict::Predictor {
            mean: self.mean.migrate(),
            unit: self.unit,
            functions: self.functions,
            residual: Some(self.residual),
            spread: Some(self.spread),
            dynamics: self.dynamics,
            summary: predict::PredictorSummary {
                modes,
                isotropic,
                nu,
                scale,
                scores,
                components: Vec::new(),
            },
            process: None,
            preparation: no_preparation(),
        }
    }
}

#[derive(Deserialize)]
struct Description {
    names: Names,
    axis: Axis,
    level: Option<f64>,
    samples: usize,
    fields: usize,
    skipped: usize,
    warnings: Vec<String>,
}

impl Description {
    fn migrate(self) -> format2::Description {
        format2::Description {
            names: self.names,
            axis: self.axis,
            level: self.level,
            samples: self.samples,
            fields: self.fields,
            skipped: self.skipped,
            warnings: self.warnings,
            notes: Vec::new(),
            conditions: Vec::new(),
            pooled: Vec::new(),
            covariates: Vec::new(),
            error: None,
            timed: false,
            typical: None,
        }
    }
}
