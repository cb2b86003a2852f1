//! Where fields are sampled, and with what noise.

use std::ops::RangeInclusive;
use std::sync::Arc;

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::{Distribution, StandardNormal, StudentT};
use rayon::prelude::*;
use sphere_core::Points;
use sphericov::Samples;

use crate::error::require;
use crate::field::Function;
use crate::{Error, FieldPair, RandomField, Result};

const MOST_SAMPLES: usize = 200_000_000;
const MOST_REJECTIONS: usize = 1_000_000;
/// Fields whose weights are held at once.
const BATCH: usize = 64;

/// A plan for sampling a [`RandomField`], checked when it runs.
///
/// ```
/// # use sphericov_sim::*;
/// let samples = Design::new(8, 5).noise(0.1).sample(&RandomField::five_sources(0)?, 1)?;
/// assert_eq!(samples.sample_count(), 40);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone)]
pub struct Design {
    fields: usize,
    counts: RangeInclusive<usize>,
    density: Option<Function>,
    noise: f64,
    degrees_of_freedom: Option<f64>,
}

impl std::fmt::Debug for Design {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Design")
            .field("fields", &self.fields)
            .field("counts", &self.counts)
            .finish_non_exhaustive()
    }
}

/// A field's stream gives its white noise first, and its places and measurement noise from far along.
fn stream(seed: u64, step: i64, position: u128) -> ChaCha8Rng {
    let mut rng = ChaCha8Rng::seed_from_u64(seed);
    rng.set_stream(step as u64);
    rng.set_word_pos(position);
    rng
}

fn white(seed: u64, step: i64, count: usize) -> Vec<f64> {
    StandardNormal.sample_iter(stream(seed, step, 0)).take(count).collect()
}

impl Design {
    /// `fields` fields, each seen at `count` uniform places, without noise.
    pub fn new(fields: usize, count: usize) -> Self {
        Self { fields, counts: count..=count, density: None, noise: 0.0, degrees_of_freedom: None }
    }

    /// Draws each field's count uniformly from a range.
    pub fn counts(self, counts: RangeInclusive<usize>) -> Self {
        Self { counts, ..self }
    }

    /// Draws places with a density proportional to this function of the unit vector, which lies from 0 to 1.
    pub fn density(self, density: impl Fn(&[f64]) -> f64 + Send + Sync + 'static) -> Self {
        Self { density: Some(Arc::new(density)), ..self }
    }

    /// Adds independent noise with this standard deviation.
    pub fn noise(self, standard_deviation: f64) -> Self {
        Self { noise: standard_deviation, ..self }
    }

    /// Makes the noise Student's t with this many degrees of freedom, above 2, and the same standard deviation.
    pub fn heavy_tails(self, degrees_of_freedom: f64) -> Self {
        Self { degrees_of_freedom: Some(degrees_of_freedom), ..self }
    }

    /// Draws the samples, with keys from 0. They form a time series if the fields depend on each other.
    ///
    /// # Errors
    /// If a setting is out of range, or does not suit the field.
    pub fn sample(&self, field: &RandomField, seed: u64) -> Result<Samples> {
        self.draw(field, &|step| white(seed, step, field.rank()), [seed; 2])
    }

    /// Draws the first of two fields by this design, and the second by its own or else at the same places. Their noises are
    /// independent. [`FieldPair`] has an example.
    ///
    /// # Errors
    /// As [`Design::sample`].
    pub fn sample_pair(&self, pair: &FieldPair, second: Option<&Self>, seed: u64) -> Result<[Samples; 2]> {
        let (FieldPair { fields, correlation }, other) = (pair, sphericov::internal::hash_words([seed, 1]));
        let mixed = |step: i64| {
            let mut own = white(other, step, fields[1].rank());
            for (own, shared) in own.iter_mut().zip(white(seed, step, fields[0].rank())) {
                *own = correlation * shared + (1.0 - correlation * correlation).sqrt() * *own;
            }
            own
        };
        let seeds = [second.map_or(seed, |_| other), other];
        Ok([self.sample(&fields[0], seed)?, second.unwrap_or(self).draw(&fields[1], &mixed, seeds)?])
    }

    /// From the white noise of each step, and the seeds of the places and of the noise.
    fn draw(&self, field: &RandomField, white: &dyn Fn(i64) -> Vec<f64>, seeds: [u64; 2]) -> Result<Samples> {
        require(
            self.fields > 0 && *self.counts.start() > 0 && !self.counts.is_empty(),
            "a design needs at least one field and one sample in each",
        )?;
        require(
            self.fields.saturating_mul(*self.counts.end()) <= MOST_SAMPLES,
            "a design may have at most 200 million samples",
        )?;
        require(self.noise >= 0.0 && self.noise.is_finite(), "the noise must be finite and not negative")?;
        let student = |dof: f64| {
            StudentT::new(dof)
                .ok()
                .filter(|_| dof > 2.0 && dof.is_finite())
                .map(|law| (law, (1.0 - 2.0 / dof).sqrt()))
        };
        let student = self
            .degrees_of_freedom
            .map(|dof| student(dof).ok_or(Error::Invalid("heavy tails need over 2 degrees of freedom")))
            .transpose()?;

        let observe = |(step, weights): &(i64, Vec<f64>)| {
            let mut rng = stream(seeds[0], *step, 1 << 64);
            let points = self.places(field.dimension(), &mut rng)?;
            if seeds[1] != seeds[0] {
                rng = stream(seeds[1], *step, 1 << 64);
            }
            let mut values = field.values(weights, &points)?;
            for value in &mut values {
                *value += self.noise
                    * match &student {
                        Some((law, unit)) => unit * law.sample(&mut rng),
                        None => StandardNormal.sample(&mut rng),
                    };
            }
            Ok((*step, points, values))
        };
        let start = if field.dynamics.is_independent() { Samples::replicates } else { Samples::series };
        let mut samples = start(field.dimension())?;
        let mut batch = Vec::<(i64, Vec<f64>)>::new();
        for first in (0..self.fields).step_by(BATCH) {
            let mut previous = batch.pop().map(|(_, weights)| weights);
            batch.clear();
            for step in (first..self.fields.min(first + BATCH)).map(|step| step as i64) {
                let weights = field
                    .dynamics
                    .next(step, previous.as_deref(), white, |weights, steps| field.turn(weights, steps));
                batch.push((step, previous.insert(weights).clone()));
            }
            for (step, points, values) in batch.par_iter().map(observe).collect::<Result<Vec<_>>>()? {
                points.iter().zip(values).try_for_each(|(place, value)| samples.push(step, place, value))?;
            }
        }
        Ok(samples.build()?)
    }

    fn places(&self, dimension: usize, rng: &mut ChaCha8Rng) -> Result<Points> {
        let count = rng.random_range(self.counts.clone());
        let Some(density) = &self.density else { return Ok(Points::uniform(dimension, count, rng)?) };
        let mut places = Points::new(dimension)?;
        let mut rejected = 0;
        while places.len() < count {
            let place = Points::uniform(dimension, 1, rng)?;
            let chance = density(&place[0]);
            require((0.0..=1.0).contains(&chance), "the density must lie from 0 to 1")?;
            rejected += 1;
            if rng.random_bool(chance) {
                places.push(&place[0])?;
                rejected = 0;
            }
            require(rejected < MOST_REJECTIONS, "the density is zero almost everywhere")?;
        }
        Ok(places)
    }
}
