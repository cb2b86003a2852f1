//! An estimate taken apart, for a page that must hold it: C_h(u, v) = s(u)·s(v)·(G_h(u, v) + k_h(|u − v|)).
//!
//! Only the automatic estimate of format 2 has an s or a k. Today's has its modes as G, and adds its local fields.

use sphere_core::Points;

use crate::{Covariance, Result, Surface};

impl Covariance {
    fn shrunk(&self) -> Option<&crate::format2::Shrunk> {
        self.smoothed()?.shrinkage.as_ref()
    }

    /// The amplitude s at some points.
    #[doc(hidden)]
    pub fn amplitude(&self, points: &Points) -> Result<Vec<f64>> {
        let amplitude = self.shrunk().and_then(|shrinkage| shrinkage.amplitude.as_ref());
        amplitude.map_or_else(|| Ok(vec![1.0; points.len()]), |amplitude| amplitude.at(points))
    }

    /// The smooth part G_h.
    #[doc(hidden)]
    pub fn smooth_part(&self, lag: i64) -> Result<Surface<'_>> {
        Ok(self.lag(lag)?.spline_alone())
    }

    /// The isotropic part k_h at some chords.
    #[doc(hidden)]
    pub fn isotropic_part(&self, lag: usize, chords: &[f64]) -> Result<Vec<f64>> {
        let mut values = vec![0.0; chords.len()];
        if let Some(mixture) = self.shrunk().and_then(|shrinkage| shrinkage.isotropic.get(lag)) {
            mixture.add_to(&mut values, &chords.iter().map(|chord| chord * chord).collect::<Vec<_>>())?;
        }
        Ok(values)
    }
}
