//! The held-out loss of a low-rank second moment, at any ridge.

use rayon::prelude::*;
use rkhs_solve::{Gram, Subspace, dense};

use super::hyperbolic_cross::HyperbolicCross;
use super::pairs::Pairs;
use super::system::System;
use crate::basis::features::Features;
use crate::config::settings::Settings;
use crate::selection::folds::PlaceFolds;
use crate::{Result, Samples};

/// The samples that each fold may train on, and those that it knows the places of. Empty if no place is held out.
pub(super) struct Subsets(Vec<[Subset; 2]>);

/// Some of the samples, on the same list of places.
struct Subset {
    samples: Samples,
    /// How many of them come before each of the original samples.
    before: Vec<usize>,
}

impl Subset {
    fn new(all: &Samples, values: &[f64], keep: impl Fn(usize) -> bool) -> Self {
        let mut samples = all.without_samples();
        let mut before = vec![0];
        for (&place, &value) in all.place.iter().zip(values) {
            if keep(place as usize) {
                samples.place.push(place);
                samples.values.push(value);
            }
            before.push(samples.values.len());
        }
        Self { samples, before }
    }
}

impl Subsets {
    pub fn new(samples: &Samples, values: &[f64], settings: &Settings) -> Self {
        let Some(places) = PlaceFolds::new(samples, settings.folds, settings.seed) else {
            return Self(Vec::new());
        };
        let subsets = |fold: usize| {
            [
                Subset::new(samples, values, |place| places.trains(fold, place)),
                Subset::new(samples, values, |place| places.knows(fold, place)),
            ]
        };
        Self((0..settings.folds.count()).map(subsets).collect())
    }

    /// The folds of one lag's pairs, whose samples have these values.
    pub fn split<'a>(&'a self, pairs: &Pairs<'a>, values: &'a [f64], settings: &Settings) -> Vec<Split<'a>> {
        let split = |(fold, (training, test)): (usize, (Pairs<'a>, Pairs<'a>))| {
            let within =
                |pairs: &Pairs<'a>, subset: &'a Subset| pairs.within(&subset.samples, &subset.before);
            let by_place = self.0.get(fold).filter(|_| test.mask.is_none()).and_then(|[trained, known]| {
                let training = (within(&training, trained)?.normalized(), &trained.samples.values[..]);
                Some((training, within(&test, known).map(|pairs| (pairs, &known.samples.values[..]))))
            });
            let (training, known) = by_place.unwrap_or(((training, values), None));
            Split { training, test: (test, values), known }
        };
        pairs.split(settings.folds, settings.seed).into_iter().enumerate().map(split).collect()
    }
}

type Products<'a> = (Pairs<'a>, &'a [f64]);

/// One fold. It is scored on its test pairs, less those between two places that it was trained on.
pub(super) struct Split<'a> {
    pub training: Products<'a>,
    test: Products<'a>,
    known: Option<Products<'a>>,
}

impl Split<'_> {
    pub fn is_symmetric(&self) -> bool {
        self.training.0.is_symmetric()
    }
}

/// The folds on one basis.
pub(super) struct Scorer<'a> {
    folds: Vec<Fold<'a>>,
    /// The test loss of estimating zero.
    energy: f64,
    settings: &'a Settings,
}

impl<'a> Scorer<'a> {
    pub fn new(
        splits: &'a [Split<'a>],
        features: &'a Features<'a>,
        cross: &'a HyperbolicCross,
        settings: &'a Settings,
    ) -> Result<Self> {
        // Each fold's three systems may pool by place in a quarter of the memory.
        let room = settings.memory as f64 / (8 * 4 * 3 * splits.len()) as f64;
        let fold = |split| Fold::new(split, |pairs| System::new(pairs, features, cross, room));
        let energy = |split: &Split| {
            split.test.0.energy(split.test.1)
                - split.known.as_ref().map_or(0.0, |known| known.0.energy(known.1))
        };
        let energy = splits.iter().map(energy).sum::<f64>().max(1e-300);
        Ok(Self { folds: splits.par_iter().map(fold).collect::<Result<_>>()?, energy, settings })
    }

    /// The test loss as a share of that of estimating zero; infinite at a ridge too small to solve with.
    pub fn score(&mut self, ridge: f64) -> Result<f64> {
        self.settings.monitor.pulse()?;
        match self.folds.par_iter_mut().map(|fold| fold.gain(ridge)).collect::<rkhs_solve::Result<Vec<f64>>>()
        {
            Err(rkhs_solve::Error::NotConverged { .. }) => Ok(f64::INFINITY),
            gains => Ok(1.0 - gains?.iter().sum::<f64>() / self.energy),
        }
    }
}

/// One fold's training solves, and its test loss on the directions that they have used.
struct Fold<'a> {
    training: Subspace<System<'a>>,
    test: System<'a>,
    known: Option<System<'a>>,
    /// The test loads b.
    loads: Vec<f64>,
    /// For each direction, its product with the test loads, and with the test system and each direction so far.
    reduced: Vec<(f64, Vec<f64>)>,
}

impl<'a> Fold<'a> {
    fn new(split: &'a Split<'a>, system: impl Fn(&'a Pairs<'a>) -> System<'a>) -> Result<Self> {
        let training = system(&split.training.0);
        let training = Subspace::new(training, training.diagonal(), training.loads(split.training.1))?;
        let test = system(&split.test.0);
        let known = split.known.as_ref().map(|known| system(&known.0));
        let mut fold = Self { training, test, known, loads: test.loads(split.test.1), reduced: Vec::new() };
        if let (Some(system), Some((_, values))) = (known, &split.known) {
            dense::add_scaled(&mut fold.loads, -1.0, &system.loads(values));
        }
        Ok(fold)
    }

    fn apply_test(&self, packed: &[f64]) -> Vec<f64> {
        let mut image = self.test.apply(packed);
        self.known.iter().for_each(|known| dense::add_scaled(&mut image, -1.0, &known.apply(packed)));
        image
    }

    /// How much the training fit S lowers the test loss: 2·Sᵀb − SᵀHS.
    fn gain(&mut self, ridge: f64) -> rkhs_solve::Result<f64> {
        /// A relative error ε in the energy norm moves the gain by about ε².
        const TOLERANCE: f64 = 1e-2;
        let weights = self.training.solve(ridge, TOLERANCE)?;
        let directions = self.training.directions();
        for i in self.reduced.len()..directions.len() {
            let image = self.apply_test(&directions[i]);
            let row = directions[..=i].iter().map(|direction| dense::dot(direction, &image)).collect();
            self.reduced.push((dense::dot(&directions[i], &self.loads), row));
        }
        let term = |(i, (load, row)): (usize, &(f64, Vec<f64>))| {
            weights[i] * (2.0 * load - 2.0 * dense::dot(row, &weights[..=i]) + row[i] * weights[i])
        };
        Ok(self.reduced.iter().enumerate().map(term).sum::<f64>())
    }
}
