//! This crate's part of model format 3. Once it is released, no name, type or order here may change.
//!
//! A part that is the same as in format 2 is declared there.

use sph_operators::format2::Kernel;
use sphere_core::format2::Points;
use sphere_core::frozen;
use sphere_gp::format3::{Barrier, Process};

use crate::covariance::{automatic, estimate, smoothed};
use crate::format2::{self, Centering, FineTerm, Lag, Matrix, Projection, Shrinkage, Smoother, Summary};
use crate::mean::fine::field;

frozen! {
    struct Mean for crate::Mean, checked { dimension: usize, offset: f64, terms: Vec<Term>, fine: Option<Fine> }
}

frozen! {
    struct Term for crate::mean::estimate::Term { smoother: Smoother, field: Expansion, summary: Summary }
}

frozen! {
    struct Expansion for crate::basis::expansion::Expansion, checked {
        kernel: Kernel,
        centres: Points,
        coefficients: Matrix,
        barrier: Option<Barrier>,
    }
}

frozen! {
    struct Fine for field::Fine, checked {
        sites: Points,
        stations: Vec<bool>,
        unit: f64,
        terms: Vec<Option<FineTerm>>,
        tapers: bool,
    }
    unstored tree
}

frozen! {
    struct Covariance(Form) for crate::Covariance
}

frozen! {
    enum Form for estimate::Form { Smoothed(smoothed: Smoothed), Automatic(automatic: Automatic) }
}

frozen! {
    struct Automatic for automatic::Automatic, checked {
        mean: Mean,
        centering: Centering,
        process: Process,
        lags: usize,
        has_operator: bool,
        summary: Summary,
        tolerance: f64,
        places: Points,
    }
}

frozen! {
    struct Smoothed for smoothed::Smoothed, checked {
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

impl From<format2::Expansion> for Expansion {
    fn from(format2::Expansion { kernel, centres, coefficients }: format2::Expansion) -> Self {
        Self { kernel, centres, coefficients, barrier: None }
    }
}

impl From<format2::Mean> for Mean {
    fn from(format2::Mean { dimension, offset, terms, fine }: format2::Mean) -> Self {
        let fine = fine.map(|format2::Fine { sites, stations, unit, terms }| Fine {
            sites,
            stations,
            unit,
            terms,
            tapers: false,
        });
        let term =
            |format2::Term { smoother, field, summary }| Term { smoother, field: field.into(), summary };
        Self { dimension, offset, terms: terms.into_iter().map(term).collect(), fine }
    }
}

impl From<format2::Covariance> for Covariance {
    fn from(old: format2::Covariance) -> Self {
        Self(Form::Smoothed(Smoothed {
            mean: old.mean.into(),
            centering: old.centering,
            smoother: old.smoother,
            mean_overlap: old.mean_overlap,
            centres: old.centres,
            lags: old.lags,
            noise_variance: old.noise_variance,
            tolerance: old.tolerance,
            places: old.places,
            projection: old.projection,
            shrinkage: old.shrinkage,
        }))
    }
}
