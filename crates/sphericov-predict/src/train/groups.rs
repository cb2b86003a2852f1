//! The samples, cut into small groups that the likelihood treats as independent.

use std::collections::HashMap;

use faer::Mat;
use sphere_core::{Neighbours, Points};
use sphericov::internal::{field_folds, shuffled};
use sphericov::{Result, Samples};

const GROUP: usize = 64;
/// A large field's groups are made of clusters of this size, so they see both near and far pairs.
const CLUSTER: usize = 8;
const MOST_SAMPLES: usize = 48_000;

pub(super) struct Group {
    /// Indices into [`Training::places`].
    pub places: Vec<usize>,
    pub values: Vec<f64>,
    /// The places' coordinates, a column to an axis.
    pub coordinates: Mat<f64>,
    pub held_out: bool,
}

pub(super) struct Training {
    pub places: Points,
    /// The share of the samples at each place.
    pub weights: Vec<f64>,
    pub groups: Vec<Group>,
}

impl Training {
    pub fn new(samples: &Samples, residuals: &[f64], seed: u64) -> Result<Self> {
        let stretches = field_folds(samples.fields().len(), 12, samples.is_series(), seed);
        let share = (MOST_SAMPLES as f64 / samples.sample_count() as f64).min(1.0);
        let mut training =
            Self { places: samples.places().select([]), weights: Vec::new(), groups: Vec::new() };
        let mut known = HashMap::new();
        let mut owed = 1.0;
        for (index, field) in samples.fields().enumerate() {
            let points = field.points();
            let values = &residuals[field.rows()];
            for members in cut(&points, index as u64) {
                owed += share;
                if owed < 1.0 {
                    continue;
                }
                owed -= 1.0;
                let mut places = Vec::new();
                for &i in &members {
                    let place = *known
                        .entry(points[i].iter().map(|x| x.to_bits()).collect::<Vec<_>>())
                        .or_insert(training.weights.len());
                    if place == training.weights.len() {
                        training.places.push(&points[i])?;
                        training.weights.push(0.0);
                    }
                    training.weights[place] += 1.0;
                    places.push(place);
                }
                let coordinates =
                    Mat::from_fn(members.len(), points.dimension() + 1, |j, axis| points[members[j]][axis]);
                let values = members.iter().map(|&i| values[i]).collect();
                training.groups.push(Group {
                    places,
                    values,
                    coordinates,
                    held_out: stretches[index] % 4 == 1,
                });
            }
        }
        let total: f64 = training.weights.iter().sum();
        training.weights.iter_mut().for_each(|weight| *weight /= total);
        Ok(training)
    }

    /// About how many numbers the fit holds at once.
    pub fn numbers(&self) -> usize {
        let places = self.places.len();
        self.groups.iter().map(|group| 48 * group.values.len()).sum::<usize>()
            + 2 * places * super::basis::RANK.min(places)
    }
}

fn cut(points: &Points, seed: u64) -> Vec<Vec<usize>> {
    if points.len() <= GROUP {
        return vec![(0..points.len()).collect()];
    }
    let tree = Neighbours::new(points);
    let clusters: Vec<&[usize]> = tree.spatial_order().chunks(CLUSTER).collect();
    let mut groups = vec![Vec::new(); clusters.len().div_ceil(GROUP / CLUSTER)];
    for (turn, cluster) in shuffled(clusters.len(), seed).into_iter().enumerate() {
        let group = turn % groups.len();
        groups[group].extend(clusters[cluster]);
    }
    groups
}
