//! The samples that were not trusted, in words.

use std::collections::HashMap;

use sphericov::internal::hash_place;
use sphericov::{Point, Samples};
use sphericov_predict::internal::Fault;

use crate::Session;
use crate::describe::short;

/// The samples and the places that a warning names.
const NAMED: usize = 3;

#[derive(Debug, Clone)]
pub(crate) struct Sample {
    pub key: i64,
    pub place: Vec<f64>,
    pub value: f64,
}

/// The samples at these increasing positions.
pub(crate) fn samples_at(
    samples: &Samples,
    rows: impl Iterator<Item = usize>,
) -> impl Iterator<Item = Sample> {
    let fields: Vec<_> = samples.fields().collect();
    rows.map(move |row| {
        let field = &fields[fields.partition_point(|field| field.rows().end <= row)];
        let place = field.place_indices()[row - field.rows().start] as usize;
        Sample { key: field.key(), place: samples.places()[place].to_vec(), value: samples.values()[row] }
    })
}

/// Some samples by place: the first at each, and their number.
#[derive(Debug, Default)]
pub(crate) struct SamplesByPlace(HashMap<u64, (Sample, usize)>);

impl SamplesByPlace {
    pub fn add(&mut self, sample: Sample) {
        self.0.entry(hash_place(&sample.place)).or_insert((sample, 0)).1 += 1;
    }

    /// Their number with the first few, unless there are none.
    pub fn words(&self, origin: &dyn Fn(&Sample) -> String) -> Option<String> {
        let mut all: Vec<_> = self.0.iter().collect();
        all.sort_by_key(|(hash, (_, count))| (std::cmp::Reverse(*count), **hash));
        let named = all.iter().take(NAMED).map(|(_, (first, count))| {
            let place = Point::from_vector(&first.place).map_or([f64::NAN; 2], |own| [own.lat(), own.lon()]);
            let [lat, lon] = place.map(|angle| (1e3 * angle).round() / 1e3 + 0.0);
            let origin = origin(first);
            let place = if origin.contains("latitude") {
                String::new()
            } else {
                format!(" at latitude {lat}, longitude {lon}")
            };
            format!("{count} samples of about {}{place}, from {origin}", short(first.value))
        });
        let places = if all.len() == 1 { "1 place".to_owned() } else { format!("{} places", all.len()) };
        (!all.is_empty()).then(|| format!("{places} ({})", named.collect::<Vec<_>>().join("; ")))
    }
}

#[derive(Debug, Default)]
pub(crate) struct Suspects {
    spikes: usize,
    /// The worst of those, each with its residual.
    worst: Vec<(f64, Sample)>,
    stuck: SamplesByPlace,
}

impl Suspects {
    pub fn among(samples: &Samples, faults: &[(usize, Fault)]) -> Self {
        let mut all = Self::default();
        samples_at(samples, faults.iter().map(|fault| fault.0))
            .zip(faults)
            .for_each(|(sample, fault)| all.add(sample, fault.1));
        all
    }

    pub fn add(&mut self, sample: Sample, fault: Fault) {
        let Fault::Spike(size) = fault else { return self.stuck.add(sample) };
        self.spikes += 1;
        self.worst.insert(self.worst.partition_point(|other| other.0.abs() >= size.abs()), (size, sample));
        self.worst.truncate(NAMED);
    }

    pub fn warn(&self, session: &Session, origin: &dyn Fn(&Sample) -> String) {
        const CURE: &str = "--keep-outliers trusts them";
        if self.spikes > 0 {
            let named = self.worst.iter().map(|(size, own)| {
                format!("{} at {}, by {:.0} sd", short(own.value), origin(own), size.abs())
            });
            let count = if self.spikes == 1 {
                "1 sample is".to_owned()
            } else {
                format!("{} samples are", self.spikes)
            };
            session.warn(format_args!(
                "{count} far from what the neighbours imply, and suspect ({}); such gross errors count for next to nothing, but {CURE}",
                named.collect::<Vec<_>>().join("; ")
            ));
        }
        if let Some(places) = self.stuck.words(origin) {
            session.warn(format_args!("the values are stuck at {places} while the neighbours vary; these samples are suspect and not used, but {CURE}"));
        }
    }
}
