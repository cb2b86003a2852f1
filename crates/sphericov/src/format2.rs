//! Model format 2: its frozen structs, and what evaluates the automatic estimate that it held.
//!
//! That estimate was C(u, v) = s(u)·s(v)·(k(|u − v|) + g(u, v)), for an amplitude s, an isotropic k and a spline g.
//! Nothing fits one any more.

pub(crate) mod amplitude;
pub(crate) mod mixture;
#[cfg(feature = "serde")]
mod stored;

#[cfg(feature = "serde")]
pub use stored::*;

/// What that estimate holds beside its splines.
#[derive(Debug, Clone)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Shrunk {
    /// The isotropic fit at each lag.
    pub isotropic: Vec<mixture::Mixture>,
    pub amplitude: Option<amplitude::Amplitude>,
    #[cfg_attr(not(feature = "serde"), expect(dead_code))]
    pub tilt: f64,
    /// The lag-0 spline after projection.
    pub projected: crate::moments::coefficients::Coefficients,
}
