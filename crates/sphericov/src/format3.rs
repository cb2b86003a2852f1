//! This crate's part of model format 3. Once it is released, no name, type or order here may change.
//!
//! A part that is the same as in format 2 is declared there.

use sphere_core::format2::Points;
use sphere_core::frozen;
use sphere_gp::format3::Process;

use crate::covariance::{automatic, estimate};
use crate::format2::{self, Centering, Mean, Summary};

frozen! {
    struct Covariance(Form) for crate::Covariance
}

frozen! {
    enum Form for estimate::Form { Smoothed(smoothed: format2::Covariance), Automatic(automatic: Automatic) }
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
