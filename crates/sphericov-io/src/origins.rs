//! The line of a table that each sample came from, for messages about it.

use sphericov::internal::{hash_place, hash_words};

#[derive(Debug, Clone, Default)]
pub(crate) struct Origins {
    /// For each input, the words that come before the number of a line.
    pub inputs: Vec<String>,
    /// A sample's hash, its input and its line. Samples are put in an order of their own, so they are known by a hash.
    lines: Vec<[u32; 3]>,
}

fn hash(key: i64, place: &[f64], value: f64) -> u32 {
    hash_words([key as u64, hash_place(place), value.to_bits()]) as u32
}

impl Origins {
    pub fn add(&mut self, (key, place, value): (i64, &[f64], f64), input: usize, line: u32) {
        self.lines.push([hash(key, place, value), input as u32, line]);
    }

    pub fn line(&self, key: i64, place: &[f64], value: f64) -> Option<String> {
        let hash = hash(key, place, value);
        let [_, input, line] = self.lines.iter().find(|own| own[0] == hash)?;
        Some(format!("{} {line}", self.inputs.get(*input as usize)?))
    }
}
