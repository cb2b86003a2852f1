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
use sphere_core::{Neighbours, Points};

use crate::Result;
use crate::data::samples::Run;
use crate::mean::wave::waves;

/// The neighbours of a cell of a hexagonal grid.
const NEIGHBOURS: usize = 6;
/// γ is taken as at least this share of σ², which bounds the system's condition number.
const LEAST_SEMIVARIANCE: f64 = 1e-4;
/// The parts that the fields are summed in.
const PARTS: usize = 4;

#[derive(Debug, Clone)]
pub(crate) struct PlaceGraph {
    pub places: Points,
    /// Pairs of places, both stations.
    edges: Vec<[u32; 2]>,
}

sphere_core::checked_serde!(
    PlaceGraph,
    |network| network.edges.iter().flatten().all(|&place| (place as usize) < network.places.len()),
    {
        places: Points,
        edges: Vec<[u32; 2]>,
    }
);

/// The residuals that one term is fitted to: those of the smooth mean, less the other terms of the fine part.
pub(crate) struct Partial<'a> {
    pub runs: &'a [Run],
    /// Each sample's index among the network's places.
    pub place: &'a [u32],
    pub residuals: &'a [f64],
    pub term: usize,
    /// Each term at the places; empty for one that is still zero.
    pub fitted: &'a [Vec<f64>],
}

/// Sums over the fields for one place or one edge, of a value or difference y.
#[derive(Clone, Copy)]
struct EdgeSums {
    count: f64,
    /// Σ b², Σ b·y and Σ y².
    weight: f64,
    load: f64,
    energy: f64,
}

impl EdgeSums {
    /// Adds a value to sums that are held in the order of the fields above.
    fn add(sums: &mut [f64; 4], wave: f64, value: f64) {
        sums[0] += 1.0;
        sums[1] += wave * wave;
        sums[2] += wave * value;
        sums[3] += value * value;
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
    /// The mean square of the values.
    pub variance: f64,
}

impl PlaceGraph {
    pub fn new(places: &Points, is_station: &[bool]) -> Self {
        let stations: Vec<usize> = (0..is_station.len()).filter(|&place| is_station[place]).collect();
        let tree = Neighbours::new(&places.select(stations.iter().copied()));
        let mut edges = Vec::new();
        for (i, &place) in stations.iter().enumerate() {
            let near = tree.nearest(&places[place], NEIGHBOURS, |j| j != i);
            edges.extend(
                near.into_iter().map(|j| [place.min(stations[j]) as u32, place.max(stations[j]) as u32]),
            );
        }
        edges.sort_unstable();
        edges.dedup();
        Self { places: places.clone(), edges }
    }

    /// The number of [`PlaceGraph::sums`].
    pub fn sum_count(&self) -> usize {
        4 * (self.places.len() + self.edges.len() + 1)
    }

    /// The [`EdgeSums`] of each place and each edge, and last those of the fields' root mean squares.
    pub fn sums(&self, partial: &Partial) -> Result<Vec<f64>> {
        let Partial { runs, place, residuals, term, fitted } = *partial;
        let waves = runs.iter().map(|run| waves(fitted.len(), run.season)).collect::<Result<Vec<_>>>()?;
        let others: Vec<usize> = (0..fitted.len()).filter(|&k| k != term && !fitted[k].is_empty()).collect();
        let count = self.places.len();
        let part = |part: usize| {
            let mut sums = vec![[0.0; 4]; count + self.edges.len() + 1];
            let mut field = vec![f64::NAN; count];
            for (run, waves) in runs.iter().zip(&waves).skip(part).step_by(PARTS) {
                let mut squares = 0.0;
                for i in run.rows.clone() {
                    let place = place[i] as usize;
                    let value =
                        residuals[i] - others.iter().map(|&k| waves[k] * fitted[k][place]).sum::<f64>();
                    EdgeSums::add(&mut sums[place], waves[term], value);
                    field[place] = value;
                    squares += value * value;
                }
                for (sums, &[p, q]) in sums[count..].iter_mut().zip(&self.edges) {
                    let difference = field[p as usize] - field[q as usize];
                    if !difference.is_nan() {
                        EdgeSums::add(sums, waves[term], difference);
                    }
                }
                EdgeSums::add(
                    &mut sums[count + self.edges.len()],
                    1.0,
                    (squares / run.rows.len() as f64).sqrt(),
                );
                run.rows.clone().for_each(|i| field[place[i] as usize] = f64::NAN);
            }
            sums.into_flattened()
        };
        Ok(dense::reduce(0..PARTS, &part, &|sums, part| dense::add_scaled(sums, 1.0, &part)))
    }

    /// The coefficients of one wave, from its [`PlaceGraph::sums`] over all fields.
    pub(super) fn means(&self, sums: &[f64]) -> Result<PlaceMeans> {
        /// Keeps a place solvable if the wave vanishes on all its samples.
        const LEAST_WEIGHT: f64 = 1e-6;
        let named = |&[count, weight, load, energy]: &[f64; 4]| EdgeSums { count, weight, load, energy };
        let sums: Vec<EdgeSums> = sums.as_chunks().0.iter().map(named).collect();
        let (places, rest) = sums.split_at(self.places.len());
        let (edges, fields) = rest.split_at(self.edges.len());
        let variance = EdgeSums::variance(places).unwrap_or(0.0);
        let semivariance = EdgeSums::variance(edges)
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
        Ok(PlaceMeans { values, weights, semivariance, variance: fields[0].energy / fields[0].count })
    }
}
