//! Vecchia's likelihood: the samples in small blocks, each conditioned on the earlier samples nearest to it.
//!
//! A pool is one field, or several that are looked at together. Its samples are ordered from coarse to fine, in levels
//! that each have four times as many places as all before. A pool of up to 64 samples is one block, and so exact. Every
//! block's conditional density is a likelihood by itself, so a large record needs only some blocks of each level.

use faer::Mat;
use foldhash::HashMap;
use rayon::prelude::*;
use sphere_core::{Neighbours, Points};

use crate::condition::law::Law;
use crate::condition::sites::{NEVER, SiteTable};
use crate::model::anomalies::Anomalies;
use crate::places::{evenly_spaced, hash_place, hash_words};
use crate::{Data, Process};

/// The most samples in a block.
pub(super) const MOST_SITES: usize = 64;
/// The new samples in a block after the first, and how many neighbours each of them proposes.
const TARGETS: usize = MOST_SITES / 2;
const PROPOSED: usize = 6;
/// If pools must be left out, those that are used have room for at least this many samples.
const LEAST_QUOTA: usize = 256;

#[derive(Clone)]
pub(super) struct VecchiaBlock {
    /// Indices into [`Sampling::places`].
    pub places: Vec<usize>,
    /// From the start of the pool's last step.
    pub times: Vec<f64>,
    /// In the model's units, with the errors as variances.
    pub values: Vec<f64>,
    pub errors: Vec<f64>,
    /// Empty unless there are several.
    pub variables: Vec<u8>,
    /// The first so many samples are only conditioned on.
    pub given: usize,
    /// The position of the pool's last field, and whether it has no other.
    pub field: usize,
    pub is_one_field: bool,
}

impl VecchiaBlock {
    pub fn targets(&self) -> usize {
        self.places.len() - self.given
    }

    /// The samples of one of several variables, as those of a model of that alone.
    pub fn of_variable(&self, variable: usize) -> Self {
        let own = || (0..self.places.len()).filter(|&i| usize::from(self.variables[i]) == variable);
        let [times, values, errors] =
            [&self.times, &self.values, &self.errors].map(|all| own().map(|i| all[i]).collect());
        let (places, given) =
            (own().map(|i| self.places[i]).collect(), own().filter(|&i| i < self.given).count());
        Self { places, times, values, errors, variables: Vec::new(), given, ..*self }
    }

    /// The sites under a law, from the functions with a column for each sample.
    pub fn table(&self, law: &Anomalies, places: &Points, functions: &Mat<f64>) -> SiteTable {
        let mut sites = law.sites(0);
        sites.reserve(self.places.len());
        for (i, &place) in self.places.iter().enumerate() {
            let variable = self.variables.get(i).map_or(0, |&own| own.into());
            let describe = |numbers: &mut Vec<f64>| {
                law.describe_as(variable, &places[place], functions.col_as_slice(i), numbers)
            };
            sites.push(self.times[i], self.errors[i], describe);
        }
        law.table(&sites)
    }

    /// The first rows of a matrix with a column for each place, with a column for each sample instead.
    pub fn gather(&self, at_places: &Mat<f64>, rows: usize) -> Mat<f64> {
        crate::algebra::columns(at_places, rows, &self.places)
    }
}

/// Blocks with their distinct places. Those of one pool are together.
pub(super) struct Sampling {
    pub places: Points,
    pub blocks: Vec<VecchiaBlock>,
    /// The number of samples that they were picked from.
    samples: usize,
}

impl Sampling {
    /// How many times some of the blocks hold a usual one of their samples. It may be both in a block of its own field
    /// and in one across the fields.
    pub fn repeats(&self, blocks: &[&VecchiaBlock]) -> f64 {
        let [own, across] = [true, false].map(|is_own| {
            blocks
                .iter()
                .filter(|block| block.is_one_field == is_own)
                .map(|block| block.targets())
                .sum::<usize>() as f64
        });
        1.0 + 2.0 * across * own / self.samples as f64 / (own + across).max(1.0)
    }
}

/// Cuts data into blocks.
#[derive(Clone, Copy)]
pub(super) struct Sampler<'a> {
    pub data: &'a Data,
    pub offset: f64,
    pub unit: f64,
    pub has_lags: bool,
    pub seed: u64,
}

/// The positions of a pool's fields, in increasing order.
pub(super) type Pool = Vec<usize>;

/// A sample's field and row.
type SampleRow = (usize, usize);

impl<'a> Sampler<'a> {
    /// In the units of a process.
    pub fn like(process: &Process, data: &'a Data, has_lags: bool) -> Self {
        Self { data, offset: process.offset, unit: process.unit, has_lags, seed: process.seed }
    }

    pub fn single_fields(&self) -> Vec<Pool> {
        (0..self.data.fields.len()).map(|field| vec![field]).collect()
    }

    /// For each field, those within so many steps up to it, unless it is alone there.
    pub fn windows(&self, steps: usize) -> Vec<Pool> {
        let fields = &self.data.fields;
        let window = |last: usize| -> Pool {
            (fields.partition_point(|field| field.0 <= fields[last].0 - steps as i64)..=last).collect()
        };
        (0..fields.len()).map(window).filter(|pool| pool.len() > 1).collect()
    }

    /// One pool of fields from all over the record, with about so many samples at most.
    pub fn across(&self, most: usize) -> Vec<Pool> {
        let fields = self.data.fields.len();
        vec![evenly_spaced(fields, (fields * most / self.data.values.len()).max(8)).collect()]
    }

    /// The blocks of about so many samples from some pools.
    pub fn blocks(&self, pools: &[Pool], budget: usize) -> Vec<VecchiaBlock> {
        let size = |pool: &Pool| pool.iter().map(|&field| self.data.fields[field].1.len()).sum::<usize>();
        let usual =
            pools.iter().map(|pool| size(pool).min(LEAST_QUOTA)).sum::<usize>().div_ceil(pools.len().max(1));
        // By the golden ratio, which no season lines up with.
        let mut chosen: Vec<usize> = (0..pools.len()).collect();
        chosen.sort_by_key(|&i| (i as u64).wrapping_add(self.seed).wrapping_mul(0x9e37_79b9_7f4a_7c15));
        chosen.truncate((budget / usual.max(1)).max(1));
        chosen.sort_unstable();
        let quota = (budget / chosen.len().max(1)).max(LEAST_QUOTA);
        chosen.par_iter().flat_map_iter(|&i| self.cut(&pools[i], usize::MAX, quota)).collect()
    }

    /// What orders a pool's samples, and picks its blocks.
    fn salt(&self, pool: &[usize]) -> u64 {
        hash_words([self.seed, self.data.fields[pool[pool.len() - 1]].0 as u64])
    }

    /// What orders the samples at one place, whatever the sign of the data.
    fn size(&self, row: usize) -> u64 {
        (self.data.values[row] - self.offset).abs().to_bits()
    }

    /// The coarsest `most` samples of a pool, from coarse to fine.
    fn entries(&self, pool: &[usize], most: usize) -> Vec<SampleRow> {
        let (data, salt) = (self.data, self.salt(pool));
        let mut entries: Vec<SampleRow> = pool
            .iter()
            .flat_map(|&field| data.fields[field].1.clone().map(move |row| (field, row)))
            .collect();
        if entries.len() > MOST_SITES {
            // By place, so that a station's samples stay together.
            let key = |&(field, row): &SampleRow| {
                (hash_words([salt, hash_place(data.point(row))]), field, self.size(row), row)
            };
            let mut keys = Vec::from_iter(entries.iter().map(key));
            if most < keys.len() {
                keys.select_nth_unstable(most);
                keys.truncate(most);
            }
            keys.sort_unstable();
            entries = keys.into_iter().map(|(_, field, _, row)| (field, row)).collect();
        }
        entries
    }

    fn block(&self, pool: &[usize], mut given: Vec<SampleRow>, mut targets: Vec<SampleRow>) -> VecchiaBlock {
        let (data, last) = (self.data, pool[pool.len() - 1]);
        // The searches magnify rounding, so the order of the sums must not follow that of the rows.
        for entries in [&mut given, &mut targets] {
            entries.sort_by_cached_key(|&(field, row)| (field, hash_place(data.point(row)), self.size(row)));
        }
        let all = || given.iter().chain(&targets);
        let step = |field: usize| match self.has_lags {
            true => (data.fields[field].0 - data.fields[last].0) as f64,
            false => -NEVER * (last - field) as f64,
        };
        VecchiaBlock {
            places: all().map(|&(_, row)| data.place[row] as usize).collect(),
            times: all().map(|&(field, row)| step(field) + data.time(row)).collect(),
            // Single precision is far finer than the least noise. It keeps the rounding of a change of units, which the
            // searches would magnify, out of the fit.
            values: all()
                .map(|&(_, row)| f64::from(((data.values[row] - self.offset) / self.unit) as f32))
                .collect(),
            errors: all().map(|&(_, row)| (data.error(row) / self.unit).powi(2).min(1e30)).collect(),
            variables: all()
                .filter_map(|&(_, row)| data.variables.get(data.place[row] as usize).copied())
                .collect(),
            given: given.len(),
            field: last,
            is_one_field: pool.len() == 1,
        }
    }

    /// The coarsest `most` samples of a pool as one block, whose likelihood is exact.
    pub fn whole(&self, pool: &[usize], most: usize) -> VecchiaBlock {
        self.block(pool, Vec::new(), self.entries(pool, most))
    }

    /// The blocks of the coarsest `most` samples of a pool, or as many from each level as hold about `quota`.
    pub fn cut(&self, pool: &[usize], most: usize, quota: usize) -> Vec<VecchiaBlock> {
        let (data, entries, salt) = (self.data, self.entries(pool, most), self.salt(pool));
        let block = |given: Vec<SampleRow>, targets: Vec<SampleRow>| self.block(pool, given, targets);
        let mut blocks = vec![block(Vec::new(), entries[..entries.len().min(MOST_SITES)].to_vec())];
        let starts: Vec<usize> =
            (0..).map(|level| MOST_SITES << (2 * level)).take_while(|&start| start < entries.len()).collect();
        let mut spare = if entries.len() <= quota { usize::MAX } else { (quota - MOST_SITES) / TARGETS };
        for (level, &start) in starts.iter().enumerate() {
            let members = &entries[..entries.len().min(4 * start)];
            let points = data.places.select(members.iter().map(|&(_, row)| data.place[row] as usize));
            let tree = Neighbours::new(&points);
            let order: Vec<usize> = tree.spatial_order().iter().copied().filter(|&i| i >= start).collect();
            let clusters: Vec<&[usize]> =
                order.chunks(order.len().div_ceil(order.len().div_ceil(TARGETS))).collect();
            let mut turn = vec![0; members.len()];
            clusters.iter().enumerate().for_each(|(c, own)| own.iter().for_each(|&i| turn[i] = c + 1));
            let count = clusters.len().min(spare.div_ceil(starts.len() - level));
            spare -= count;
            for c in
                evenly_spaced(clusters.len(), count).map(|c| (c + (salt >> 32) as usize) % clusters.len())
            {
                let proposed: Vec<Vec<usize>> = clusters[c]
                    .iter()
                    .map(|&i| tree.nearest(&points[i], PROPOSED, |j| turn[j] <= c))
                    .collect();
                let mut given = Vec::new();
                for &j in (0..PROPOSED).flat_map(|rank| proposed.iter().filter_map(move |own| own.get(rank)))
                {
                    if given.len() + clusters[c].len() < MOST_SITES && !given.contains(&members[j]) {
                        given.push(members[j]);
                    }
                }
                blocks.push(block(given, clusters[c].iter().map(|&i| members[i]).collect()));
            }
        }
        blocks
    }

    /// Some blocks, with their places numbered among themselves.
    pub fn sampling(&self, mut blocks: Vec<VecchiaBlock>) -> Sampling {
        let (mut numbers, mut used) = (HashMap::default(), Vec::new());
        for place in blocks.iter_mut().flat_map(|block| &mut block.places) {
            *place = *numbers.entry(*place).or_insert_with(|| {
                used.push(*place);
                used.len() - 1
            });
        }
        Sampling { places: self.data.places.select(used), blocks, samples: self.data.values.len() }
    }
}
