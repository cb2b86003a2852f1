//! The samples, cut into small groups that the likelihood treats as independent.
//!
//! A group is a few clusters of neighbours in a few consecutive steps, so it sees both near and far pairs. Most span
//! one step or two. Some span many, and show what lasts at a place.

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use sphere_core::Points;
use sphericov::internal::{field_folds, shuffled};

use crate::krige::given::Readings;
use crate::model::sites::{Facts, NEVER};

const GROUP: usize = 64;
/// The steps in a long group.
const LONG: usize = 12;
/// With fewer fields than this, patches of places are held out in place of stretches of time.
pub(super) const LEAST_FIELDS: usize = 20;

pub(super) struct Group {
    /// Indices into [`Training::places`].
    pub places: Vec<usize>,
    pub facts: Vec<Facts>,
    pub values: Vec<f64>,
    pub held_out: bool,
    /// Whether it spans one step or, with lags, two.
    pub short: bool,
}

pub(super) struct Training {
    pub places: Points,
    /// The share of the samples at each place.
    pub weights: Vec<f64>,
    pub groups: Vec<Group>,
    /// Whether each field is held out whole.
    pub held_fields: Vec<bool>,
}

pub(super) struct Plan {
    pub lags: bool,
    pub long_groups: bool,
    /// The samples in the short groups. The long ones get half as many.
    pub budget: usize,
    pub seed: u64,
}

/// A sample: its place's spatial rank, its field and its position among all samples.
type Entry = (u32, u32, u32);

struct Builder<'a> {
    readings: &'a Readings<'a>,
    residuals: &'a [f64],
    unit: f64,
    lags: bool,
    numbers: Vec<Option<usize>>,
    originals: Vec<usize>,
    groups: Vec<Group>,
}

impl Builder<'_> {
    fn add(&mut self, mut entries: Vec<Entry>, held_out: bool, short: bool) {
        entries.sort_unstable_by_key(|entry| entry.2);
        entries.dedup();
        let fields = &self.readings.fields;
        let mut group = Group { places: Vec::new(), facts: Vec::new(), values: Vec::new(), held_out, short };
        for &(_, field, row) in &entries {
            let own = &fields[field as usize];
            let first = entries[0].1;
            let row = row as usize;
            let place = own.place_indices()[row - own.rows().start] as usize;
            group.places.push(*self.numbers[place].get_or_insert_with(|| {
                self.originals.push(place);
                self.originals.len() - 1
            }));
            let step = if self.lags {
                (own.key() - fields[first as usize].key()) as f64
            } else {
                NEVER * f64::from(field - first)
            };
            let error = (self.readings.error(row) / self.unit).powi(2);
            group.facts.push(Facts { time: step + self.readings.time(row), error, ..Default::default() });
            group.values.push(self.residuals[row]);
        }
        self.groups.extend((!entries.is_empty()).then_some(group));
    }
}

/// All of a pool in groups of clusters of this size.
fn partition(pool: &[Entry], cluster: usize, seed: u64) -> Vec<Vec<Entry>> {
    let clusters: Vec<&[Entry]> = pool.chunks(cluster).collect();
    let mut groups = vec![Vec::new(); pool.len().div_ceil(GROUP)];
    for (turn, cluster) in shuffled(clusters.len(), seed).into_iter().enumerate() {
        let group = turn % groups.len();
        groups[group].extend(clusters[cluster]);
    }
    groups
}

/// One group about a random start, each of whose clusters takes fewer places over a wider area than the last.
fn nested(pool: &[Entry], cluster: usize, rng: &mut ChaCha8Rng) -> Vec<Entry> {
    let start = rng.random_range(0..pool.len());
    let clusters = GROUP / cluster;
    let widest = (pool.len() as f64 / cluster as f64).powf(rng.random_range(0.4..1.0));
    let mut entries = Vec::new();
    for k in 0..clusters {
        let stride = widest.powf(k as f64 / (clusters - 1) as f64).round().max(1.0) as u32;
        let offset = rng.random_range(0..stride);
        let from = start.saturating_sub(stride as usize * cluster / 2);
        let around = pool[from..].iter().chain(pool[..from].iter().rev());
        let chosen = around.filter(|entry| {
            (entry.0.wrapping_mul(0x9e37_79b9) >> 8) % stride == offset && !entries.contains(*entry)
        });
        entries.extend(chosen.take(cluster).copied().collect::<Vec<_>>());
    }
    entries
}

impl Training {
    pub fn new(readings: &Readings, residuals: &[f64], unit: f64, plan: &Plan) -> Self {
        let samples = readings.samples;
        let fields = &readings.fields;
        let ranks = samples.spatial_ranks();
        let by_time = fields.len() >= LEAST_FIELDS;
        let held_fields: Vec<bool> = field_folds(fields.len(), 12, samples.is_series(), plan.seed)
            .iter()
            .map(|stretch| by_time && stretch % 4 == 1)
            .collect();
        let patch = ranks.len().div_ceil(256) as u32;
        let is_held =
            |entry: &Entry| if by_time { held_fields[entry.1 as usize] } else { entry.0 / patch % 4 == 1 };
        let mut builder = Builder {
            readings,
            residuals,
            unit,
            lags: plan.lags,
            numbers: vec![None; ranks.len()],
            originals: Vec::new(),
            groups: Vec::new(),
        };
        let mut rng = ChaCha8Rng::seed_from_u64(plan.seed);
        let short = (1 + usize::from(plan.lags), if plan.lags { 16 } else { 8 }, plan.budget);
        let long = (LONG, 32, plan.budget.min(residuals.len()) / 2);
        for (steps, cluster, budget) in std::iter::once(short).chain(plan.long_groups.then_some(long)) {
            let share = budget as f64 / residuals.len() as f64;
            let mut owed = 0.5;
            let indices: Vec<usize> = (0..fields.len()).collect();
            for block in indices
                .chunk_by(|&a, &b| held_fields[a] == held_fields[b])
                .flat_map(|stretch| stretch.chunks(steps))
            {
                let size: usize = block.iter().map(|&field| fields[field].rows().len()).sum();
                if owed + share * (size.div_ceil(GROUP) as f64) < 1.0 {
                    owed += share * size.div_ceil(GROUP) as f64;
                    continue;
                }
                let entries = |&field: &usize| {
                    fields[field]
                        .rows()
                        .zip(fields[field].place_indices())
                        .map(move |(row, &place)| (place, field as u32, row as u32))
                };
                let mut all: Vec<Entry> = block
                    .iter()
                    .flat_map(entries)
                    .map(|(place, field, row)| (ranks[place as usize], field, row))
                    .collect();
                all.sort_unstable();
                let (held, kept): (Vec<Entry>, Vec<Entry>) = all.into_iter().partition(is_held);
                for (pool, held_out) in [(held, true), (kept, false)] {
                    let available = pool.len().div_ceil(GROUP);
                    owed += share.min(1.0) * available as f64;
                    let count = (owed as usize).min(available);
                    owed -= count as f64;
                    let groups = match 3 * count >= available {
                        true => partition(&pool, cluster, block[0] as u64),
                        false => (0..count).map(|_| nested(&pool, cluster, &mut rng)).collect(),
                    };
                    groups
                        .into_iter()
                        .take(count)
                        .for_each(|entries| builder.add(entries, held_out, steps < LONG));
                }
            }
        }
        let mut weights = vec![0.0; builder.originals.len()];
        let total: usize = builder.groups.iter().map(|group| group.places.len()).sum();
        builder
            .groups
            .iter()
            .flat_map(|group| &group.places)
            .for_each(|&place| weights[place] += 1.0 / total as f64);
        Self {
            places: samples.places().select(builder.originals),
            weights,
            groups: builder.groups,
            held_fields,
        }
    }

    /// About how many numbers the fit holds at once.
    pub fn numbers(&self, rank: usize) -> usize {
        let places = self.places.len();
        self.groups.iter().map(|group| 48 * group.values.len()).sum::<usize>() + 2 * places * rank.min(places)
    }
}
