//! This crate's part of model format 2. It is released, so no name, type or order here may change.

use sph_operators::format2::Kernel;
use sphere_core::format2::Points;
use sphere_core::frozen;
pub use sphere_gp::format3::Matrix;

use crate::{basis, covariance, mean, moments};

frozen! {
    struct Expansion for basis::expansion::Expansion, checked {
        kernel: Kernel,
        centres: Points,
        coefficients: Matrix,
    }
    unstored barrier
}

frozen! {
    struct Smoother for basis::kernel::Smoother { name: String, order: f64, kernel: Kernel, overlap: Option<Kernel> }
}

frozen! {
    enum Solver for crate::Solver { Auto, Exact, LowRank }
}

frozen! {
    enum Centering for crate::Centering { Residual, Raw, None }
}

frozen! {
    struct Summary for crate::Summary {
        operator: String,
        penalty: f64,
        solver: Solver,
        rank: usize,
        iterations: usize,
        penalty_curve: Vec<(f64, f64)>,
        operator_scores: Vec<(String, f64)>,
        raised_from: Option<f64>,
    }
}

frozen! {
    struct Mean for crate::Mean, checked { dimension: usize, offset: f64, terms: Vec<Term>, fine: Option<Fine> }
}

frozen! {
    struct Term for mean::estimate::Term { smoother: Smoother, field: Expansion, summary: Summary }
}

frozen! {
    struct Fine for mean::fine::field::Fine, checked {
        sites: Points,
        stations: Vec<bool>,
        unit: f64,
        terms: Vec<Option<FineTerm>>,
    }
    unstored tapers, tree
}

frozen! {
    struct FineTerm for mean::fine::field::FineTerm { law: FineLaw, values: Vec<f64>, weights: Vec<f64> }
    unstored kept
}

frozen! {
    struct FineLaw for mean::fine::law::TermLaw { nu: f64, scale: f64, sill: f64, nugget: f64, fade: f64, noise: [f64; 2] }
}

frozen! {
    struct Covariance for covariance::smoothed::Smoothed, checked {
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
        shrinkage: Option<Shrinkage>,
    }
}

frozen! {
    struct Lag for covariance::smoothed::Lag { coefficients: Coefficients, summary: Summary }
}

frozen! {
    struct Coefficients(Vec<Patch>) for moments::coefficients::Coefficients
}

frozen! {
    struct Patch for moments::coefficients::Patch { row: usize, column: usize, entries: Matrix }
}

frozen! {
    struct Projection for covariance::projection::Projection { modes: Modes, negative_mass: f64, error: f64 }
}

frozen! {
    struct Modes for crate::Modes, checked {
        functions: Expansion,
        mean_part: Option<(Expansion, Vec<f64>)>,
        eigenvalues: Vec<f64>,
        unresolved: Unresolved,
        amplitude: Option<Amplitude>,
    }
    unstored envelope
}

frozen! {
    struct Unresolved for covariance::modes::Unresolved { variance: f64, area: f64 }
}

frozen! {
    struct Shrinkage for super::Shrunk {
        isotropic: Vec<Mixture>,
        amplitude: Option<Amplitude>,
        tilt: f64,
        projected: Coefficients,
    }
}

frozen! {
    struct Mixture for super::mixture::Mixture { dimension: usize, terms: Vec<[f64; 3]> }
}

frozen! {
    struct Amplitude for super::amplitude::Amplitude, checked { sums: Expansion }
}
