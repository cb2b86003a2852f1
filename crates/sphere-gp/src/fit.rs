//! The fit: one penalised likelihood, raised in turns over the modes, the mean and the local fields.

mod basis;
mod blocks;
mod curvature;
mod driver;
mod dynamics;
mod joint;
mod ladder;
mod large_scales;
mod likelihood;
mod maximum;
mod mean;
mod modes;
mod optimiser;
pub(crate) mod params;
pub(crate) mod passes;
mod persistence;
mod priors;
pub(crate) mod refine;
pub(crate) mod resample;
pub(crate) mod rounds;
mod state;
mod time;
mod whiten;
