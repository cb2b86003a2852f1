//! The products that the low-rank solvers need, each a sum over some of the fields.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use super::hyperbolic_cross::HyperbolicCross;
use super::pairs::{Pairs, PlaceWeights};
use super::system::System;
use crate::basis::features::{FeatureBasis, Features};
use crate::basis::kernel::Tile;
use crate::config::monitor::Monitor;
use crate::{Error, Result, Samples};

/// Beyond so many numbers, a table is no faster than features that are made afresh in single precision.
const LARGE_TABLE: f64 = 2e7;

/// The numbers that may be held to save work.
#[derive(Debug, Clone, Copy)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct TableRoom {
    /// In a table of the features at every place.
    pub table: f64,
    /// In each lag's weights between every two places.
    pub weights: f64,
    /// Whether single precision may take the place of a large table.
    pub allows_single: bool,
}

/// With H and b the two sides of a lag's normal equations, and S a packed matrix.
#[derive(Debug, Clone)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) enum ProductKind {
    /// b − H·S, or b if there is no S, summed over blocks.
    Residual(Option<Vec<f64>>),
    /// H·S, summed over blocks.
    Apply(Vec<f64>),
    /// The mean of φᵀSφ over a field's samples, summed over fields.
    Diagonal(Vec<f64>),
}

#[derive(Debug, Clone)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct ProductRequest {
    pub basis: FeatureBasis,
    pub lag: usize,
    pub product: ProductKind,
    pub room: TableRoom,
}

/// What one set of samples keeps from one product to the next.
#[derive(Debug, Default)]
pub(crate) struct ProductCache {
    table: Mutex<Option<(FeatureBasis, Arc<Tile>)>>,
    weights: Mutex<HashMap<usize, PlaceWeights>>,
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl ProductCache {
    fn table(&self, basis: &FeatureBasis, features: &Features) -> Arc<Tile> {
        // An outdated table goes before the new one is made, and that not under the lock: a thread that steals other
        // work there could wait on itself.
        let known = lock(&self.table).take().filter(|known| known.0 == *basis);
        let known = known.unwrap_or_else(|| (basis.clone(), features.tabulate()));
        lock(&self.table).insert(known).1.clone()
    }
}

impl ProductRequest {
    /// Its room within so many numbers, for samples at so many places.
    pub fn room_within(&self, numbers: f64, places: usize) -> TableRoom {
        let table = (places * self.basis.centres.len()) as f64;
        // Lag h gets 1/2^(h+1) of what the table leaves, so that any number of lags fit.
        let weights = (numbers - table) * 0.5f64.powf(self.lag as f64 + 1.0);
        TableRoom {
            table: self.room.table.min(numbers),
            weights: self.room.weights.min(weights),
            ..self.room
        }
    }

    /// The sum over the fields from the key `first` on, or nothing if they have no pairs.
    pub fn answer(
        &self,
        samples: &Samples,
        first: i64,
        room: TableRoom,
        cache: Option<&ProductCache>,
        monitor: &Monitor,
    ) -> Result<Option<Vec<f64>>> {
        let mut features = self.basis.on(&samples.places)?;
        let places = samples.places.len();
        let table = (places * features.rank()) as f64;
        // Where places repeat, a table saves more than single precision does.
        let is_single = room.allows_single && table > LARGE_TABLE && !samples.has_repeats();
        let has_room = table <= room.table && !is_single;
        let mut pairs = Pairs::ending_from(samples, self.lag, first).watched_by(monitor);
        if let Some(cache) = cache {
            pairs.place_weights = lock(&cache.weights).entry(self.lag).or_default().clone();
            features.table = has_room.then(|| cache.table(&self.basis, &features));
            if !has_room {
                *lock(&cache.table) = None;
            }
        } else if has_room && samples.has_repeats() {
            // For one product, a table pays only if places repeat.
            features.table = Some(features.tabulate());
        }
        let cross = HyperbolicCross::new(&features.eigenvalues, features.complete, self.lag == 0);
        let mut system = System::new(&pairs, &features, &cross, room.weights);
        system.is_single = is_single;
        Ok(match &self.product {
            ProductKind::Apply(packed)
            | ProductKind::Diagonal(packed)
            | ProductKind::Residual(Some(packed))
                if packed.len() != cross.packed_length() =>
            {
                return Err(Error::Partitions("a pass is damaged".into()));
            }
            ProductKind::Diagonal(packed) => {
                let weights = samples.field_shares(samples.runs_from(first));
                Some(vec![system.mean_diagonal(packed, &weights)])
            }
            _ if pairs.block_count() == 0 => None,
            ProductKind::Residual(packed) => Some(system.residual(&samples.values, packed.as_deref())),
            ProductKind::Apply(packed) => Some(rkhs_solve::Gram::apply(&system, packed)),
        })
    }
}
