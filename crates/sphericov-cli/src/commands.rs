//! One module for each command: its arguments, and what it does.

pub mod average;
pub mod bootstrap;
pub mod convert;
pub mod demo;
pub mod eval;
pub mod fill;
pub mod fit;
pub mod info;
pub mod modes;
pub mod plot;
pub mod predict;
pub mod report;
pub mod simulate;
pub mod spectrum;
pub mod validate;
