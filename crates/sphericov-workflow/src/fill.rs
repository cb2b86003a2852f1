//! From data with gaps to the same data, filled.
//!
//! The input is opened as layers, one for each variable and level. Each gets a model and a [`plan::FillPlan`], whose
//! chunks the command, Python and Dask all fill with the one function of `chunk`.

pub(crate) mod borrowed;
mod chart;
pub(crate) mod chunk;
pub(crate) mod columns;
mod cover;
mod elsewhere;
pub(crate) mod filling;
pub(crate) mod fitting;
pub(crate) mod layers;
mod mask;
pub(crate) mod observed;
pub(crate) mod options;
pub(crate) mod plan;
mod preview;
mod saving;
mod source;
mod stencil;
