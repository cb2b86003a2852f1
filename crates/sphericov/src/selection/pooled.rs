//! The folds for a function of one point, pooled by cell.

use rayon::prelude::*;
use sphere_core::{Neighbours, Points};

use crate::config::settings::Settings;
use crate::mean::wave::wave;
use crate::selection::folds::{PlaceFolds, field_folds};
use crate::{Folds, Result, Samples};

/// Places gathered by position into cells of about equal counts. Few places each get their own.
pub(crate) struct PlaceCells {
    pub centres: Points,
    /// The cell of each place.
    pub of_place: Vec<u32>,
}

impl PlaceCells {
    pub fn new(places: &Points, most: usize) -> Result<Self> {
        if places.len() <= most {
            return Ok(Self { centres: places.clone(), of_place: (0..places.len() as u32).collect() });
        }
        let tree = Neighbours::new(places);
        // Halves of a k-d tree's order are compact.
        let mut runs = vec![tree.spatial_order()];
        while 2 * runs.len() <= most {
            runs = runs.iter().flat_map(|run| <[_; 2]>::from(run.split_at(run.len() / 2))).collect();
        }
        let mut cells = Self { centres: places.select([]), of_place: vec![0; places.len()] };
        for (cell, run) in runs.into_iter().enumerate() {
            let sum: Vec<f64> =
                (0..=places.dimension()).map(|axis| run.iter().map(|&i| places[i][axis]).sum()).collect();
            cells.centres.push(sum).or_else(|_| cells.centres.push(&places[run[0]]))?;
            run.iter().for_each(|&place| cells.of_place[place] = cell as u32);
        }
        Ok(cells)
    }
}

/// The weights and weighted mean values of some samples, in the cells that have any.
#[derive(Default)]
pub(crate) struct PooledPart {
    pub cells: Vec<usize>,
    pub weights: Vec<f64>,
    pub values: Vec<f64>,
}

impl PooledPart {
    /// From each cell's Σ w·b² and Σ w·b·y, with the weights multiplied by `factor`.
    pub fn new(sums: &[[f64; 2]], factor: f64) -> Self {
        let cells: Vec<usize> = (0..sums.len()).filter(|&cell| sums[cell][0] > 0.0).collect();
        let (weights, values) =
            cells.iter().map(|&cell| (factor * sums[cell][0], sums[cell][1] / sums[cell][0])).unzip();
        Self { cells, weights, values }
    }
}

/// One fold. Its training weights are scaled up to those of all the samples.
pub(crate) struct PooledFold {
    pub training: PooledPart,
    pub test: PooledPart,
    /// The weighted sum of squares of the test samples, and their number.
    pub energy: f64,
    pub count: usize,
}

/// The folds for one term of the mean.
pub(crate) fn splits(
    samples: &Samples,
    values: &[f64],
    term: usize,
    cells: &PlaceCells,
    settings: &Settings,
) -> Result<Vec<PooledFold>> {
    let count = settings.folds.count();
    let by_field = !matches!(settings.folds, Folds::Products(_)) && samples.runs.len() > 1;
    let dealt = if by_field { samples.runs.len() } else { values.len() };
    let fold_of = field_folds(dealt, count, by_field && samples.is_series(), settings.seed);
    let places = PlaceFolds::new(samples, settings.folds, settings.seed);
    let waves = samples.runs.iter().map(|run| wave(term, run.season)).collect::<Result<Vec<f64>>>()?;
    let split = |fold: usize| {
        let mut training = vec![[0.0; 2]; cells.centres.len()];
        let mut test = training.clone();
        let mut split = PooledFold {
            training: PooledPart::default(),
            test: PooledPart::default(),
            energy: 0.0,
            count: 0,
        };
        let mut training_weight = 0.0;
        for (field, (run, &wave)) in samples.runs.iter().zip(&waves).enumerate() {
            let weight = 1.0 / (samples.runs.len() * run.rows.len()) as f64;
            for i in run.rows.clone() {
                let place = samples.place[i] as usize;
                let held_out = fold_of[if by_field { field } else { i }] == fold;
                let sums = if held_out && places.as_ref().is_none_or(|places| !places.knows(fold, place)) {
                    split.energy += weight * values[i] * values[i];
                    split.count += 1;
                    &mut test
                } else if !held_out && places.as_ref().is_none_or(|places| places.trains(fold, place)) {
                    training_weight += weight;
                    &mut training
                } else {
                    continue;
                };
                if wave.abs() > crate::mean::wave::LEAST_WAVE {
                    let sum = &mut sums[cells.of_place[place] as usize];
                    sum[0] += weight * wave * wave;
                    sum[1] += weight * wave * values[i];
                }
            }
        }
        PooledFold {
            training: PooledPart::new(&training, 1.0 / training_weight),
            test: PooledPart::new(&test, 1.0),
            ..split
        }
    };
    Ok((0..count).into_par_iter().map(split).filter(|split| !split.test.cells.is_empty()).collect())
}
