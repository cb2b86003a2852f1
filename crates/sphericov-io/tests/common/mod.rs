//! Reading from memory, and samples as text that is easy to compare.
#![allow(dead_code)]

use std::path::PathBuf;

use proptest::test_runner::{Config, RngSeed};
use sphericov::Point;
use sphericov_io::{Dataset, Reader, Result};

pub fn fixture(name: &str) -> PathBuf {
    [env!("CARGO_MANIFEST_DIR"), "tests/data", name].iter().collect()
}

pub fn file(bytes: impl AsRef<[u8]>) -> tempfile::NamedTempFile {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, bytes).unwrap();
    file
}

pub fn read(reader: &Reader, bytes: impl AsRef<[u8]>) -> Result<Dataset> {
    reader.read(&[file(bytes)])
}

pub fn rows(data: &Dataset) -> Vec<String> {
    let mut rows = Vec::new();
    for field in data.samples().fields() {
        for (place, value) in field.points().iter().flat_map(Point::from_vector).zip(field.values()) {
            rows.push(format!(
                "{} {:.2} {:.2} {value:.3}",
                data.keys().label(field.key()),
                place.lat(),
                place.lon()
            ));
        }
    }
    rows
}

#[track_caller]
pub fn assert_says<T: std::fmt::Debug>(outcome: Result<T>, words: &[&str]) {
    let message = outcome.unwrap_err().to_string();
    assert!(words.iter().all(|word| message.contains(word)), "{message:?} lacks one of {words:?}");
}

pub fn seeded(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() }
}
