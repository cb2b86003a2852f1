//! From data with gaps to the same data, filled.

mod columns;
pub(crate) mod cover;
pub(crate) mod filling;
pub(crate) mod grid;
mod mask;
pub(crate) mod options;
mod preview;
mod stations;
