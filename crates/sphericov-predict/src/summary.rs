//! The record of what a fit chose.

/// What the fit of a [`Predictor`](crate::Predictor) chose.
#[derive(Debug, Clone, PartialEq, Default)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct PredictorSummary {
    /// The number of modes K.
    pub modes: usize,
    /// Whether the model is the same at every place and in every direction.
    pub isotropic: bool,
    /// The smoothness ν that the Matérn fields are nearest to.
    pub nu: f64,
    /// The largest Matérn field's scale, as a chord.
    pub scale: f64,
    /// The models tried, each with its negative log likelihood per sample on held-out data, less that of the
    /// isotropic model. Only a predictor from a file of format 1 or 2 has any: today's is one fit, with no search.
    pub scores: Vec<(String, f64)>,
    /// The components that matter, in words, with lengths in km on the Earth.
    #[cfg_attr(feature = "serde", serde(default))]
    pub components: Vec<String>,
}

impl std::fmt::Display for PredictorSummary {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self.modes {
            _ if !self.components.is_empty() => return f.write_str(&self.components.join("; ")),
            _ if self.isotropic => write!(f, "an isotropic Matérn field")?,
            0 => write!(f, "a Matérn field of varying size")?,
            1 => write!(f, "1 mode and a Matérn field of varying size")?,
            modes => write!(f, "{modes} modes and a Matérn field of varying size")?,
        }
        write!(f, " (nu {}, scale {:.4})", self.nu, self.scale)
    }
}
