//! What a fill is told, and what it settles for itself.

use sphericov_io::{Dataset, Input, Model};

use crate::{FitOptions, Session, diagnose};

/// Which cells of a grid to fill. An observed cell always keeps its value.
///
/// ```
/// let mut options = sphericov_workflow::FillOptions::default();
/// options.mask = Some(sphericov_workflow::Mask::Variable("sea".to_owned()));
/// ```
#[derive(Debug, Clone)]
#[non_exhaustive]
pub enum Mask {
    /// A variable of the data's own file.
    Variable(String),
    /// Another file on the same grid.
    File(Input),
}

/// How to fill. [`Mask`] has an example.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct FillOptions {
    /// How to fit, and the seed of the draws.
    pub fit: FitOptions,
    /// A model to use instead of fitting one.
    pub model: Option<Model>,
    /// By default the file's own mask if it plainly has one, or else the cells that are ever observed.
    pub mask: Option<Mask>,
    /// The number of conditional simulations, which are joint across time steps.
    pub draws: usize,
}

impl Session {
    /// The options with lags and seasons chosen as for a fill, where they were not given.
    pub fn settle(&self, data: &Dataset, options: &FitOptions) -> FitOptions {
        let samples = data.samples();
        let keys: Vec<i64> = samples.fields().map(|field| field.key()).collect();
        // How far neighbouring steps help is then fitted, and may be not at all.
        let has_neighbours =
            samples.is_series() && keys.windows(2).filter(|pair| pair[1] - pair[0] == 1).count() >= 2;
        let harmonics = options.harmonics.unwrap_or_else(|| {
            let is_seasonal = diagnose::has_seasons(samples);
            if is_seasonal {
                self.note("found a seasonal cycle, which goes into the mean");
            }
            2 * usize::from(is_seasonal)
        });
        FitOptions {
            lags: options.lags.or(Some(has_neighbours.into())),
            harmonics: Some(harmonics),
            predictor: true,
            ..options.clone()
        }
    }
}
