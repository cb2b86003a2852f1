//! The isotropic covariance that an automatic estimate is shrunk towards.
//!
//! Products are binned by distance, and a non-negative mixture of Matérn functions is fitted to the correlations by
//! weighted least squares. A bin's weight falls with 1 − ρ as in Cressie (1985), so that the small differences between
//! near places are fitted as closely, relative to their size, as the large ones between far places.

use faer::Mat;
use rkhs_solve::dense;
use sph_operators::{Kernel, Matern, Operator};
use sphere_core::{Points, chord};

use super::pairs::Pairs;
use crate::Result;
use crate::data::places::extent;

/// Bins to each doubling of the distance, and in all: down to a chord of 2⁻¹⁵, or 200 m on the Earth.
const BINS_PER_OCTAVE: f64 = 3.0;
const BINS: usize = 48;
/// The length of a correlogram.
pub(crate) const SUMS: usize = 4 * BINS;
/// The products that are looked at, which fix each bin's correlation to about 0.005.
const MOST_PRODUCTS: usize = 1_000_000;
/// A bin counts as at most this many independent products, since they share fields.
const MOST_INDEPENDENT: f64 = 2000.0;
/// A bin with fewer products than this is left out.
const LEAST_PRODUCTS: f64 = 20.0;
/// The share of the variance always given to one broad function, so that the basis is never empty.
const BROAD_SHARE: f64 = 1e-3;

/// Σ weight·Matérn(ν, scale).
#[derive(Debug, Clone, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Mixture {
    pub dimension: usize,
    /// Each term's ν, scale and weight.
    pub terms: Vec<[f64; 3]>,
}

impl Mixture {
    pub fn variance(&self) -> f64 {
        self.terms.iter().map(|term| term[2]).sum()
    }

    pub fn times(&self, factor: f64) -> Self {
        Self {
            terms: self.terms.iter().map(|&[nu, scale, weight]| [nu, scale, factor * weight]).collect(),
            ..*self
        }
    }

    fn operators(&self) -> sph_operators::Result<Vec<(Matern, f64)>> {
        self.terms
            .iter()
            .map(|&[nu, scale, weight]| Ok((Matern::new(nu, scale)?.on_sphere(self.dimension)?, weight)))
            .collect()
    }

    /// Adds its values at some squared chords to `sums`.
    pub fn add_to(&self, sums: &mut [f64], squares: &[f64]) -> Result<()> {
        for (operator, weight) in self.operators()? {
            let mut values = squares.to_vec();
            operator.kernel()?.map_squared_chords(&mut values);
            dense::add_scaled(sums, weight, &values);
        }
        Ok(())
    }
}

impl Mixture {
    /// The order of the operator whose kernel it is: that of its roughest term.
    pub fn order(&self) -> f64 {
        self.terms.iter().map(|term| term[0]).fold(f64::INFINITY, f64::min) + 0.5 * self.dimension as f64
    }

    pub fn kernel(&self) -> sph_operators::Result<Kernel> {
        let kernels =
            self.operators()?.into_iter().map(|(operator, weight)| Ok((operator.kernel()?, weight)));
        let kernels = kernels.collect::<sph_operators::Result<Vec<_>>>()?;
        Kernel::from_fn(|chord| kernels.iter().map(|(kernel, weight)| weight * kernel.at(chord)).sum(), None)
    }
}

/// The products at about one distance.
#[derive(Clone, Copy)]
struct Bin {
    count: f64,
    /// The sums of the distance, of x·y, and of (x² + y²)/2.
    distance: f64,
    product: f64,
    square: f64,
}

impl Bin {
    /// The bins of a correlogram that have enough products.
    fn all(correlogram: &[f64]) -> Vec<Self> {
        let bin = |&[count, distance, product, square]: &[f64; 4]| Self { count, distance, product, square };
        let bins = correlogram.as_chunks().0.iter().map(bin);
        bins.filter(|bin| bin.count >= LEAST_PRODUCTS && bin.square > 0.0).collect()
    }
    fn correlation(&self) -> f64 {
        self.product / self.square
    }

    fn weight(&self) -> f64 {
        // The variance of a sample correlation is (1 − ρ²)²/n. The constant allows for a model that is not exact.
        let independent = 1.0 / (1.0 / self.count + 1.0 / MOST_INDEPENDENT);
        independent / (1.0 - self.correlation().powi(2) + 1e-4).powi(2)
    }
}

/// Offsets along the spatial order: all the small ones, then growing by a quarter, so that every distance is seen.
fn offsets(first: usize, length: usize) -> impl Iterator<Item = usize> {
    std::iter::successors(Some(first), |offset| Some(offset + 1 + offset / 4))
        .take_while(move |&offset| offset < length)
}

/// The sums of each [`Bin`] in turn, for pairs that are this share of a record's and follow `before` of its blocks.
pub(crate) fn correlogram(
    pairs: &Pairs,
    values: &[f64],
    ranks: &[u32],
    share: f64,
    before: usize,
) -> Vec<f64> {
    const PARTS: usize = 8;
    let samples = pairs.samples;
    let rank = |i: usize| ranks[samples.place[i] as usize];
    let first = usize::from(pairs.lag == 0);
    let products: usize = pairs
        .blocks
        .iter()
        .map(|block| block.later.len() * offsets(first, block.earlier.len()).count())
        .sum();
    let stride = ((products as f64 / share) as usize).div_ceil(MOST_PRODUCTS).max(1);
    let part = |part: usize| {
        let mut bins = vec![[0.0; 4]; BINS];
        for (index, block) in pairs.blocks.iter().enumerate().skip(part).step_by(PARTS) {
            let mut earlier: Vec<usize> = block.earlier.clone().collect();
            earlier.sort_by_cached_key(|&i| rank(i));
            for i in block.later.clone().skip((before + index) % stride).step_by(stride) {
                let position = earlier.partition_point(|&j| rank(j) < rank(i));
                for offset in offsets(first, earlier.len()) {
                    let j = earlier[(position + offset) % earlier.len()];
                    let distance = chord(
                        &samples.places[samples.place[i] as usize],
                        &samples.places[samples.place[j] as usize],
                    );
                    // At a lag, a station also remembers what is its own.
                    if distance == 0.0 {
                        continue;
                    }
                    let bin = &mut bins[((BINS_PER_OCTAVE * (2.0 / distance).log2()) as usize).min(BINS - 1)];
                    let square = 0.5 * (values[i] * values[i] + values[j] * values[j]);
                    dense::add_scaled(bin, 1.0, &[1.0, distance, values[i] * values[j], square]);
                }
            }
        }
        bins.into_flattened()
    };
    dense::reduce(0..PARTS, &part, &|sums, part| dense::add_scaled(sums, 1.0, &part))
}

/// The weights from 0 to `most` that bring the terms nearest to the bins' correlations, with a sum of at most 1.
fn least_squares(bins: &[Bin], terms: &[[f64; 3]], sign: f64) -> Result<Vec<f64>> {
    const SWEEPS: usize = 2000;
    let kernels = terms
        .iter()
        .map(|term| Matern::new(term[0], term[1])?.kernel())
        .collect::<sph_operators::Result<Vec<_>>>()?;
    // The last column is the noise, which is correlated at no distance, and takes up what the others leave of 1.
    let size = terms.len() + 1;
    let design = Mat::from_fn(bins.len(), size, |b, j| {
        kernels.get(j).map_or(0.0, |kernel| kernel.at(bins[b].distance / bins[b].count))
    });
    let weights: Vec<f64> = bins.iter().map(Bin::weight).collect();
    let gram = dense::weighted_gram(design.as_ref(), &weights);
    let load = |j: usize| {
        bins.iter()
            .zip(&weights)
            .enumerate()
            .map(|(b, (bin, weight))| sign * weight * bin.correlation() * design[(b, j)])
            .sum::<f64>()
    };
    let most = |j: usize| terms.get(j).map_or(1.0, |term| term[2]);
    let mut found = vec![0.0; size];
    found[size - 1] = 1.0;
    let mut gradient: Vec<f64> = (0..size).map(|j| -load(j)).collect();
    // Sequential minimal optimisation: move weight between two terms at a time, as far as lowers the loss.
    for _ in 0..SWEEPS {
        let mut gain = 0.0;
        for (from, to) in (0..size).flat_map(|from| (0..size).map(move |to| (from, to))) {
            let curvature = gram[(from, from)] + gram[(to, to)] - 2.0 * gram[(from, to)];
            if found[from] > 0.0 && gradient[from] > gradient[to] && curvature > 0.0 {
                let step =
                    ((gradient[from] - gradient[to]) / curvature).min(found[from]).min(most(to) - found[to]);
                gain += step * (gradient[from] - gradient[to]);
                found[from] -= step;
                found[to] += step;
                (0..size).for_each(|j| gradient[j] += step * (gram[(j, to)] - gram[(j, from)]));
            }
        }
        // The loss is a χ², in which this gain means nothing.
        if gain < 1e-4 {
            break;
        }
    }
    Ok(found)
}

/// The isotropic correlation function at each of these lags, of which the first is 0. No lag exceeds lag 0 in any term.
pub(crate) fn correlations(correlograms: &[Vec<f64>], places: &Points) -> Result<Vec<Mixture>> {
    let extent = extent(places);
    let mixture = |terms: &[[f64; 3]], weights: Vec<f64>, sign: f64| {
        let terms = terms.iter().zip(weights).filter(|(_, weight)| *weight > 1e-6);
        Mixture {
            dimension: places.dimension(),
            terms: terms.map(|(term, weight)| [term[0], term[1], sign * weight]).collect(),
        }
    };
    let bins = Bin::all(&correlograms[0]);
    // A term narrower than the nearest well-known bins could not be told from noise.
    let nearest = bins
        .iter()
        .rfind(|bin| bin.count >= 10.0 * LEAST_PRODUCTS)
        .map_or(0.25 * extent, |bin| bin.distance / bin.count);
    let scales = std::iter::successors(Some(4.0 * extent), |scale| Some(scale / 2f64.sqrt()));
    let scales = scales.take_while(|&scale| scale >= (2.0 * nearest).max(1e-4));
    let dictionary: Vec<[f64; 3]> = scales.flat_map(|scale| [[0.5, scale, 1.0], [2.5, scale, 1.0]]).collect();
    let mut spatial =
        mixture(&dictionary, least_squares(&bins, &dictionary, 1.0)?, 1.0).times(1.0 - BROAD_SHARE);
    spatial.terms.push([1.5, 0.4 * extent, BROAD_SHARE]);
    let mut all = vec![spatial];
    for correlogram in &correlograms[1..] {
        let bins = Bin::all(correlogram);
        let sign = prevailing_sign(&bins);
        all.push(mixture(&all[0].terms, least_squares(&bins, &all[0].terms, sign)?, sign));
    }
    Ok(all)
}

/// The isotropic covariance of some of the pairs, made of the same functions as `like`.
pub(super) fn refit(like: &Mixture, pairs: &Pairs, values: &[f64], ranks: &[u32]) -> Result<Mixture> {
    let bins = Bin::all(&correlogram(pairs, values, ranks, 1.0, 0));
    let sign = if pairs.lag == 0 { 1.0 } else { prevailing_sign(&bins) };
    let terms: Vec<[f64; 3]> = like.terms.iter().map(|&[nu, scale, _]| [nu, scale, 1.0]).collect();
    let mean_square = |block: &super::pairs::Block| {
        dense::dot(&values[block.later.clone()], &values[block.later.clone()]) / block.later.len() as f64
    };
    let variance = pairs.blocks.iter().map(mean_square).sum::<f64>() / pairs.blocks.len() as f64;
    let weights = least_squares(&bins, &terms, sign)?;
    Ok(Mixture {
        terms: terms
            .iter()
            .zip(weights)
            .map(|(&[nu, scale, _], weight)| [nu, scale, sign * variance * weight])
            .collect(),
        ..*like
    })
}

fn prevailing_sign(bins: &[Bin]) -> f64 {
    bins.iter().map(|bin| bin.correlation() * bin.weight()).sum::<f64>().signum()
}
