//! Each station's own mean, kept clear of the weather on the days that it happened to report.
//!
//! A plain average at a station with gaps misses the anomalies of those gaps, and so differs from its neighbour's by
//! chance. Differences between neighbours within one field are nearly free of the anomalies, so they get more weight:
//!
//! minimise Σ (y_pt − b_t·m_p)²/σ² + Σ_{p~q} (y_pt − y_qt − b_t·(m_p − m_q))²/(2γk),
//!
//! for a wave b, k neighbours, the variance σ² at a place and the semivariance γ between neighbours. This is
//! generalised least squares under a working covariance, so it is unbiased whatever the weights.

use rkhs_solve::{ConjugateGradient, Diagonal, MatrixFree, dense};
use sphere_core::Neighbours;

use crate::{Result, Samples};

/// The neighbours of a cell of a hexagonal grid.
const NEIGHBOURS: usize = 6;
/// γ is taken as at least this share of σ², which bounds the system's condition number.
const LEAST_SEMIVARIANCE: f64 = 1e-4;
/// The parts that the fields are summed in.
const PARTS: usize = 4;

pub(super) struct Network {
    /// Pairs of places, both stations.
    edges: Vec<[u32; 2]>,
}

/// Sums over the fields for one place or one edge, of a value or difference y.
#[derive(Clone, Copy, Default)]
struct Sums {
    count: f64,
    /// Σ b², Σ b·y and Σ y².
    weight: f64,
    load: f64,
    energy: f64,
}

impl Sums {
    fn add(&mut self, wave: f64, value: f64) {
        self.merge(Self { count: 1.0, weight: wave * wave, load: wave * value, energy: value * value });
    }

    fn merge(&mut self, other: Self) {
        self.count += other.count;
        self.weight += other.weight;
        self.load += other.load;
        self.energy += other.energy;
    }

    /// The variance about each entry's own fit, pooled; nothing if none has two values.
    fn variance(all: &[Self]) -> Option<f64> {
        let repeated = || all.iter().filter(|sums| sums.count > 1.0 && sums.weight > 0.0);
        let freedom: f64 = repeated().map(|sums| sums.count - 1.0).sum();
        let left: f64 =
            repeated().map(|sums| (sums.energy - sums.load * sums.load / sums.weight).max(0.0)).sum();
        (freedom > 0.0).then(|| left / freedom)
    }
}

/// One term's coefficient at each place.
pub(super) struct PlaceMeans {
    pub values: Vec<f64>,
    /// Σ b² at each place.
    pub weights: Vec<f64>,
    /// The part of a sample's variance that its neighbours do not share.
    pub semivariance: f64,
}

impl Network {
    pub fn new(samples: &Samples, is_station: &[bool]) -> Self {
        let stations: Vec<usize> = (0..is_station.len()).filter(|&place| is_station[place]).collect();
        let tree = Neighbours::new(&samples.places.select(stations.iter().copied()));
        let mut edges = Vec::new();
        for (i, &place) in stations.iter().enumerate() {
            let near = tree.nearest(&samples.places[place], NEIGHBOURS, |j| j != i);
            edges.extend(
                near.into_iter().map(|j| [place.min(stations[j]) as u32, place.max(stations[j]) as u32]),
            );
        }
        edges.sort_unstable();
        edges.dedup();
        Self { edges }
    }

    fn sums(&self, samples: &Samples, values: &[f64], waves: &[f64]) -> [Vec<Sums>; 2] {
        let part = |part: usize| {
            let mut places = vec![Sums::default(); samples.places.len()];
            let mut edges = vec![Sums::default(); self.edges.len()];
            let mut field = vec![f64::NAN; samples.places.len()];
            for (run, &wave) in samples.runs.iter().zip(waves).skip(part).step_by(PARTS) {
                for i in run.rows.clone() {
                    places[samples.place[i] as usize].add(wave, values[i]);
                    field[samples.place[i] as usize] = values[i];
                }
                for (sums, &[p, q]) in edges.iter_mut().zip(&self.edges) {
                    let difference = field[p as usize] - field[q as usize];
                    if !difference.is_nan() {
                        sums.add(wave, difference);
                    }
                }
                run.rows.clone().for_each(|i| field[samples.place[i] as usize] = f64::NAN);
            }
            [places, edges]
        };
        dense::reduce(0..PARTS, &part, &|total, part| {
            total
                .iter_mut()
                .flatten()
                .zip(part.into_iter().flatten())
                .for_each(|(total, part)| total.merge(part))
        })
    }

    /// The coefficients of one wave, given at each field, in some values.
    pub fn means(&self, samples: &Samples, values: &[f64], waves: &[f64]) -> Result<PlaceMeans> {
        /// Keeps a place solvable if the wave vanishes on all its samples.
        const LEAST_WEIGHT: f64 = 1e-6;
        let [places, edges] = self.sums(samples, values, waves);
        let variance = Sums::variance(&places).unwrap_or(0.0);
        let semivariance = Sums::variance(&edges)
            .map_or(variance, |x| (0.5 * x).clamp(LEAST_SEMIVARIANCE * variance, variance));
        let weights: Vec<f64> = places.iter().map(|sums| sums.weight + LEAST_WEIGHT).collect();
        // The weight of a difference beside that of a value. Where neighbours share nothing it is zero.
        let coupling =
            if variance > 0.0 { (variance / semivariance - 1.0) / (2 * NEIGHBOURS) as f64 } else { 0.0 };
        let mut loads: Vec<f64> = places.iter().map(|sums| sums.load).collect();
        let mut diagonal = weights.clone();
        for (sums, &[p, q]) in edges.iter().zip(&self.edges) {
            for (place, sign) in [(p as usize, 1.0), (q as usize, -1.0)] {
                loads[place] += sign * coupling * sums.load;
                diagonal[place] += coupling * sums.weight;
            }
        }
        let system = MatrixFree::new(loads.len(), |m| {
            let mut image: Vec<f64> = m.iter().zip(&weights).map(|(m, weight)| m * weight).collect();
            for (sums, &[p, q]) in edges.iter().zip(&self.edges) {
                let pull = coupling * sums.weight * (m[p as usize] - m[q as usize]);
                image[p as usize] += pull;
                image[q as usize] -= pull;
            }
            image
        });
        let plain: Vec<f64> = places.iter().zip(&weights).map(|(sums, weight)| sums.load / weight).collect();
        let solver = ConjugateGradient::default().tolerance(1e-4);
        let values = solver.solve(&system, &Diagonal::new(diagonal)?, &loads, Some(&plain), ())?.coefficients;
        Ok(PlaceMeans { values, weights, semivariance })
    }
}
