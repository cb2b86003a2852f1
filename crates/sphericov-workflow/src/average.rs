//! Averages over regions and over time, with their standard deviations.
//!
//! An average takes the route of a fill as far as its model and its plan. Its `support` is the places that it is over. For
//! each step, `steps` predicts those that were not observed, and `totals` adds the steps up by period.

mod areas;
pub(crate) mod averages;
pub(crate) mod options;
mod overview;
mod steps;
mod support;
mod totals;
