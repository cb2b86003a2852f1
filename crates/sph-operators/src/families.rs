//! The built-in operator families, one to a file.

mod bessel;
mod matern;
mod sobolev;
mod spectral;
mod wendland;
mod zonal;

pub use matern::Matern;
pub use sobolev::Sobolev;
pub use spectral::Spectral;
pub use wendland::Wendland;
pub use zonal::Zonal;

/// The end of a family's name: nothing on the ordinary sphere.
fn sphere_suffix(dimension: usize) -> String {
    if dimension == 2 { String::new() } else { format!(",dimension={dimension}") }
}
