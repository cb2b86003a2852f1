//! The mean, its uncertainty and the model's functions at places, worked out once for each place.

use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use foldhash::HashMap;
use rayon::prelude::*;
use sphere_core::{Neighbours, Points, chord};
use sphericov::internal::{Expansion, MeanTerms, extent};
use sphericov::{Mean, Result, Samples};

use super::law::Facts;

/// Numbers kept for places that come again, as the cells of a grid do: 128 MB, or two of the maps that are asked for.
const MOST_CACHED: usize = 16_000_000;
/// Up to this many places of samples are kept although none comes again among those.
const MOST_SINGLE: usize = 400_000;
/// The places whose numbers are worked out together.
const AT_ONCE: usize = 1 << 17;
/// The places that stand for where the samples were.
const MOST_COVERED: usize = 2000;
/// A mean that moves less than this with one sample is known, and given samples can add little to it.
const KNOWN_LEVERAGE: f64 = 0.5;

/// Where the mean was learned, and how wrong it may be elsewhere.
#[derive(Debug, Clone)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Coverage {
    pub places: Points,
    /// The mean is trusted within `reach` of a place, and loses all support over a further `scale`.
    pub reach: f64,
    pub scale: f64,
    /// The variance of the smooth mean over the places, which is taken as that of its error far from them.
    pub variance: f64,
    #[cfg_attr(feature = "serde", serde(skip))]
    pub tree: OnceLock<Neighbours>,
    #[cfg_attr(feature = "serde", serde(skip))]
    pub cache: Arc<Mutex<ClimateCache>>,
}

#[derive(Debug, Default)]
pub(crate) struct ClimateCache {
    rows: HashMap<[u64; 3], usize>,
    numbers: Vec<f64>,
}

/// For each of some places: the functions, then for each term of the mean its value, variance and leverage, then the
/// variance for being far from the samples.
#[derive(Debug, Clone, Default)]
pub(crate) struct Climate {
    functions: usize,
    terms: usize,
    numbers: Vec<f64>,
}

/// The mean at one place and season.
#[derive(Clone, Copy)]
pub(crate) struct Normal {
    pub mean: f64,
    pub leverage: f64,
    /// The variance of its error: in all, and the two parts that given samples may reduce.
    pub variance: f64,
    own: f64,
    broad: f64,
    /// That of the annual term's error, unless it is among those two.
    pub annual: f64,
}

impl Normal {
    pub fn facts(self, unit: f64, time: f64, error: f64) -> Facts {
        Facts {
            time,
            error: (error / unit).powi(2),
            doubts: [self.own, self.broad].map(|variance| variance.sqrt() / unit),
        }
    }

    pub fn reducible_variance(self) -> f64 {
        self.own + self.broad
    }
}

impl Coverage {
    pub fn new(mean: &Mean, samples: &Samples) -> Result<Self> {
        let places = samples.places_at_most(MOST_COVERED);
        let tree = Neighbours::new(&places);
        let gap = |u: &[f64]| tree.nearest(u, 2, |_| true).last().map_or(0.0, |&j| chord(u, &places[j]));
        let reach = 3.0 * places.iter().map(gap).sum::<f64>() / places.len() as f64;
        let values = mean.smooth_part().values(&places)?;
        let centre = values.iter().sum::<f64>() / values.len() as f64;
        let variance = values.iter().map(|x| (x - centre).powi(2)).sum::<f64>() / values.len() as f64;
        Ok(Self {
            scale: 0.5 * extent(&places),
            places,
            reach,
            variance,
            tree: tree.into(),
            cache: Arc::default(),
        })
    }

    fn far_variance(&self, place: &[f64]) -> f64 {
        let nearest = self.tree.get_or_init(|| Neighbours::new(&self.places)).nearest(place, 1, |_| true);
        let beyond = nearest.first().map_or(2.0, |&j| chord(place, &self.places[j])) - self.reach;
        self.variance * (1.0 - (-(beyond.max(0.0) / self.scale).powi(2)).exp())
    }

    fn compute(&self, mean: &Mean, functions: Option<&Expansion>, points: &Points) -> Result<Vec<f64>> {
        let MeanTerms { values, variances, leverages } = mean.leading_terms(points, usize::MAX)?;
        let functions = functions.map(|functions| functions.values(points)).transpose()?;
        let row = |i: usize| {
            let of_terms = (0..values.ncols())
                .flat_map(|term| [values[(i, term)], variances[(i, term)], leverages[(i, term)]]);
            let of_functions = functions.iter().flat_map(|functions| functions.row(i).iter().copied());
            of_functions.chain(of_terms).chain([self.far_variance(&points[i])]).collect::<Vec<_>>()
        };
        Ok((0..points.len()).into_par_iter().with_min_len(1024).flat_map_iter(row).collect())
    }

    /// At the places of some samples. Millions of places that are seen once are not worth keeping.
    pub fn climate_of(
        &self,
        mean: &Mean,
        functions: Option<&Expansion>,
        samples: &Samples,
    ) -> Result<Climate> {
        let places = samples.places();
        self.climate(mean, functions, places, places.len() <= MOST_SINGLE || samples.has_repeats())
    }

    /// If the points `do_recur`, what is found is kept for the next time.
    pub fn climate(
        &self,
        mean: &Mean,
        functions: Option<&Expansion>,
        points: &Points,
        do_recur: bool,
    ) -> Result<Climate> {
        let mut climate = Climate {
            functions: functions.map_or(0, Expansion::count),
            terms: mean.waves(Some(0.0))?.len(),
            numbers: Vec::new(),
        };
        let width = climate.width();
        if points.dimension() != 2 || mean.dimension() != 2 {
            return Ok(Climate { numbers: self.compute(mean, functions, points)?, ..climate });
        }
        let key = |i: usize| [0, 1, 2].map(|axis| points[i][axis].to_bits());
        let cache = || self.cache.lock().unwrap_or_else(PoisonError::into_inner);
        climate.numbers = vec![0.0; width * points.len()];
        let mut missing = Vec::new();
        let known = cache();
        for (i, row) in climate.numbers.chunks_exact_mut(width).enumerate() {
            match known.rows.get(&key(i)) {
                Some(&first) => row.copy_from_slice(&known.numbers[first..first + width]),
                None => missing.push(i),
            }
        }
        // Not under the lock: a thread that steals other work inside it could wait on itself.
        drop(known);
        let room = if do_recur { MOST_CACHED.max(2 * climate.numbers.len()) } else { 0 };
        for missing in missing.chunks(AT_ONCE) {
            let computed = self.compute(mean, functions, &points.select(missing.iter().copied()))?;
            let mut known = cache();
            for (&i, row) in missing.iter().zip(computed.chunks_exact(width)) {
                climate.numbers[i * width..][..width].copy_from_slice(row);
                let first = known.numbers.len();
                if first < room && *known.rows.entry(key(i)).or_insert(first) == first {
                    known.numbers.extend_from_slice(row);
                }
            }
        }
        Ok(climate)
    }
}

impl Climate {
    fn width(&self) -> usize {
        self.functions + 3 * self.terms + 1
    }

    pub fn functions(&self, place: usize) -> &[f64] {
        &self.numbers[place * self.width()..][..self.functions]
    }

    pub fn normal(&self, place: usize, waves: &[f64]) -> Normal {
        let row = &self.numbers[place * self.width() + self.functions..][..3 * self.terms + 1];
        let broad = row[3 * self.terms];
        let annual = if row[2] > KNOWN_LEVERAGE { 0.0 } else { row[1] };
        let mut normal = Normal { mean: 0.0, leverage: 0.0, variance: broad, own: 0.0, broad, annual };
        for (term, wave) in row.chunks_exact(3).zip(waves) {
            normal.mean += wave * term[0];
            normal.variance += wave * wave * term[1];
            normal.leverage += wave * wave * term[2];
            normal.own += if term[2] > KNOWN_LEVERAGE { wave * wave * term[1] } else { 0.0 };
        }
        normal.leverage = normal.leverage.min(KNOWN_LEVERAGE);
        normal
    }
}
