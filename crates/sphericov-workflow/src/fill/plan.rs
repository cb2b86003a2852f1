//! All that is settled about the fill of one variable at one level before any of it is filled.

use sphericov_io::FieldKeys;
use sphericov_io::internal::Heading;

use super::options::FillWith;
use super::stencil::Stencil;

/// The most samples that are given at once.
const MOST_GIVEN: usize = 2_000_000;
/// The bytes that a given sample takes, and those that it takes once a step that it bears on has been filled.
pub(crate) const GIVEN_BYTES: (usize, usize) = (100, 350);
/// The steps on each side whose samples are kriged from, unless they are few. The rest only show what is stuck.
const KRIGED: usize = 3;
/// The bytes that a row takes beside its results, those that it takes while it is predicted, and while it is drawn.
const ROW_BYTES: (usize, usize, usize) = (100, 520, 200);
/// The bytes of the matrices that a thread works on.
const THREAD_BYTES: usize = 10_000_000;
/// Steps that are filled side by side have this many rows at least, so that small ones keep the threads busy.
const BATCH_ROWS: usize = 20_000;

#[derive(Debug, Clone, Copy, serde::Serialize, serde::Deserialize)]
pub(crate) struct FillStep {
    pub key: i64,
    /// Its time within that step, if the maps have their own.
    pub time: Option<f64>,
    pub samples: usize,
}

/// The plan of a fill. With a model and the data of a [`Chunk`], it is all that filling that chunk needs.
#[derive(Debug, Clone, serde::Serialize, serde::Deserialize)]
pub struct FillPlan {
    pub(crate) keys: FieldKeys,
    /// In the order of the input.
    pub(crate) steps: Vec<FillStep>,
    /// Their positions in order of time, and the distinct keys that have samples.
    pub(crate) order: Vec<usize>,
    pub(crate) sampled: Vec<i64>,
    pub(crate) stencil: Stencil,
    /// The most rows in a step, and the most that are predicted.
    pub(crate) rows: [usize; 2],
    /// The bytes that are held throughout, beside those of a chunk.
    pub(crate) held: usize,
    /// The sampled steps on each side that can bear on one.
    pub(crate) window: usize,
    /// The factor and offset from the model's units to the data's.
    pub(crate) conversion: [f64; 2],
    pub(crate) max_gap: Option<usize>,
    pub(crate) fill_with: FillWith,
    pub(crate) draws: usize,
    /// The variables whose samples are given at once, each taken to have as many as this one.
    pub(crate) variables: usize,
    /// The columns of the output.
    pub headings: Vec<Heading>,
}

/// Some steps to fill, by their positions in the input.
#[derive(Debug, Clone, serde::Serialize, serde::Deserialize)]
pub struct Chunk {
    /// In the order in which they are filled.
    pub own: Vec<usize>,
    /// These and all the steps that can bear on them, in the order of the input. So a chunk's edges leave no seam.
    pub held: Vec<usize>,
}

impl FillPlan {
    /// The distinct keys of the steps, in order.
    pub(crate) fn distinct_keys(&self) -> Vec<i64> {
        let mut keys: Vec<i64> = self.order.iter().map(|&step| self.steps[step].key).collect();
        keys.dedup();
        keys
    }

    /// The samples in a step that has any, on average.
    pub(crate) fn usual_samples(&self) -> f64 {
        self.steps.iter().map(|step| step.samples).sum::<usize>() as f64 / self.sampled.len().max(1) as f64
    }

    /// The steps whose keys lie between two, in order of time.
    fn between(&self, first: i64, last: i64) -> &[usize] {
        let later = &self.order[self.order.partition_point(|&step| self.steps[step].key < first)..];
        &later[..later.partition_point(|&step| self.steps[step].key <= last)]
    }

    /// The chunk that fills these steps.
    pub fn chunk(&self, mut own: Vec<usize>) -> Chunk {
        own.retain(|&step| step < self.steps.len());
        let keys = || own.iter().map(|&step| self.steps[step].key);
        let [first, last] = [keys().min(), keys().max()].map(Option::unwrap_or_default);
        let before = self.sampled.partition_point(|&key| key < first).saturating_sub(self.window);
        let after = (self.sampled.partition_point(|&key| key <= last) + self.window).min(self.sampled.len());
        let (near, gap) =
            (&self.sampled[before..after], self.max_gap.map_or(0, |gap| gap.min(1 << 40) as i64));
        let (start, end) = (*near.first().unwrap_or(&first), *near.last().unwrap_or(&last));
        let near = self.between(start.min(first.saturating_sub(gap)), end.max(last.saturating_add(gap)));
        let mut held: Vec<usize> =
            near.iter().filter(|&&step| self.steps[step].samples > 0).chain(&own).copied().collect();
        held.sort_unstable();
        held.dedup();
        Chunk { own, held }
    }

    /// The steps that can bear on another variable between two keys.
    pub(crate) fn bearing_on(&self, [first, last]: [i64; 2]) -> Vec<usize> {
        let near = self.between(first.saturating_sub(1), last.saturating_add(1));
        if near.is_empty() { Vec::new() } else { self.chunk(near.to_vec()).held }
    }

    /// The bytes that filling a step takes.
    fn step_bytes(&self) -> usize {
        let results = 16 * (self.headings.len() + 1);
        self.rows[0].saturating_mul(ROW_BYTES.0 + results)
            + self.rows[1].saturating_mul(ROW_BYTES.1 + 2 * results + self.draws.min(1) * ROW_BYTES.2)
    }

    /// The bytes that the samples which bear on the busiest step take.
    fn near_bytes(&self) -> usize {
        let counts: Vec<usize> =
            self.order.iter().map(|&step| self.steps[step].samples).filter(|&count| count > 0).collect();
        let most = |window: usize| {
            counts
                .windows((2 * window + 1).min(counts.len()).max(1))
                .map(|own| own.iter().sum())
                .max()
                .unwrap_or(0usize)
        };
        self.variables * (most(self.window) * GIVEN_BYTES.0 + most(self.window.min(KRIGED)) * GIVEN_BYTES.1)
    }

    /// The bytes that are taken whatever is being done.
    pub(crate) fn fixed_bytes(&self) -> usize {
        self.held.saturating_add(THREAD_BYTES * rayon::current_num_threads())
    }

    /// The fewest bytes in which a step can be filled.
    pub(crate) fn least_bytes(&self) -> usize {
        self.fixed_bytes().saturating_add(self.step_bytes() + self.near_bytes())
    }

    /// How many steps are filled side by side.
    pub(crate) fn batch(&self, memory: usize) -> usize {
        let wanted = rayon::current_num_threads().max(BATCH_ROWS / self.rows[0].max(1));
        wanted
            .min(memory.saturating_sub(self.fixed_bytes() + self.near_bytes()) / 2 / self.step_bytes().max(1))
            .max(1)
    }

    /// Chunks that fill every step in order of time, within so many bytes.
    pub(crate) fn chunks(&self, memory: usize) -> Vec<Chunk> {
        let spare = memory
            .saturating_sub(self.fixed_bytes() + self.near_bytes() + self.batch(memory) * self.step_bytes());
        let (budget, mut rest, mut chunks) = (
            MOST_GIVEN.min(spare / (GIVEN_BYTES.0 + GIVEN_BYTES.1)) / self.variables,
            &self.order[..],
            Vec::new(),
        );
        while !rest.is_empty() {
            let mut held = 0;
            let fits = |&&step: &&usize| {
                held += self.steps[step].samples;
                held <= budget
            };
            let (own, later) = rest.split_at(rest.iter().take_while(fits).count().max(1));
            chunks.push(self.chunk(own.to_vec()));
            rest = later;
        }
        chunks
    }
}
