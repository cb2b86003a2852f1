//! What is settled for a whole record from outlines of its pieces: its time steps, its units and its doubts.

use std::collections::{BTreeMap, BTreeSet};

use sphericov::internal::most_harmonics;

use super::piece::{Agreement, Piece, PieceSelection};
use super::visits::Visits;
use super::{Ending, ObservationRow, Observations, TablePart};
use crate::dataset::WholeRecord;
use crate::error::content;
use crate::sentinels::SentinelTally;
use crate::time::{Calendar, Stamp, Tag};
use crate::{Description, Period, Reader, Result};

/// More time stamps than this in one piece, at more seconds of the minute than that, are irregular.
const IRREGULAR: (usize, usize) = (4096, 10);

/// A piece without its rows.
#[derive(Debug, Clone, serde::Serialize, serde::Deserialize)]
pub struct Outline {
    /// Each with the number of its rows.
    tags: Vec<(Tag, usize)>,
    places: usize,
    calendar: Option<Calendar>,
    file: String,
    part: Option<TablePart>,
    has_levels: bool,
    are_maps: bool,
    visits: Visits,
    lacking: Vec<usize>,
    sentinels: SentinelTally,
    description: Description,
}

/// A record of which only the outlines are known.
#[derive(Debug, Clone)]
pub struct Survey {
    /// What its pieces have in common.
    pub agreement: Agreement,
    /// The key of each field that has rows, in order, with their number.
    pub fields: Vec<(i64, usize)>,
    /// The distinct places in each piece, added up.
    pub places: usize,
    /// The keys that each piece has rows of.
    keys: Vec<Vec<i64>>,
}

/// Stamps by the hour if they are many and irregular, which no period of whole hours can tell from the stamps
/// themselves. One stays as it was, so that they are still seen to be irregular.
fn coarsened(tags: Vec<(Tag, usize)>, period: Option<Period>) -> Vec<(Tag, usize)> {
    let stamps = || {
        tags.iter()
            .filter_map(|(tag, rows)| if let Tag::Date(stamp) = tag { Some((*stamp, *rows)) } else { None })
    };
    let seconds: BTreeSet<i64> = stamps().map(|(stamp, _)| stamp.second % 60).collect();
    if tags.len() <= IRREGULAR.0 || seconds.len() <= IRREGULAR.1 || !period.is_none_or(Period::is_in_hours) {
        return tags;
    }
    let mut hours: BTreeMap<Stamp, usize> =
        stamps().find(|(stamp, _)| stamp.second % 60 != 0).map(|(stamp, _)| (stamp, 0)).into_iter().collect();
    for (stamp, rows) in stamps() {
        *hours.entry(Stamp { second: stamp.second / 3600 * 3600, ..stamp }).or_default() += rows;
    }
    hours.into_iter().map(|(stamp, rows)| (Tag::Date(stamp), rows)).collect()
}

impl Reader {
    /// The outline of a piece that this has read.
    #[doc(hidden)]
    pub fn outline(&self, piece: &Piece) -> Outline {
        let tags =
            piece.tags.iter().enumerate().map(|(number, tag)| (tag.clone(), piece.rows_of(number).len()));
        Outline {
            tags: if piece.are_maps {
                tags.collect()
            } else {
                coarsened(tags.collect(), self.period.or(self.like.period()))
            },
            places: piece.places.len(),
            calendar: piece.calendar,
            file: piece.file.clone(),
            part: piece.part,
            has_levels: !piece.levels.is_empty(),
            are_maps: piece.are_maps,
            visits: Visits::new(if piece.are_maps { &[] } else { &piece.rows }, &piece.places, &piece.tags),
            lacking: piece.lacking.clone(),
            sentinels: SentinelTally::new(piece.rows.iter().map(|row| row.value)),
            description: Description {
                typical: Observations::typical(&piece.rows),
                ..piece.description.clone()
            },
        }
    }

    /// Settles a record as [`Reader::read_inputs`] would, with each piece's typical value standing for its rows.
    #[doc(hidden)]
    pub fn survey(&self, outlines: &[&Outline]) -> Result<Survey> {
        let mut seen = Observations::new(self);
        let mut sentinels = SentinelTally::default();
        let mut tables: BTreeMap<&str, TablePart> = BTreeMap::new();
        let mut conversions = Vec::new();
        let mut distinct = BTreeSet::new();
        for outline in outlines {
            let own = &outline.description;
            let detail = (seen.details.len() / own.detail_count().max(1)) as u32;
            seen.details.resize(seen.details.len() + own.detail_count(), 0.0);
            seen.rows.extend(own.typical.map(|value| ObservationRow {
                tag: 0,
                place: 0,
                identity: 0,
                detail,
                line: None,
                value,
            }));
            // Each piece shows a tag, so that its kind is checked.
            let is_new = |(index, tag): &(usize, &Tag)| distinct.insert((*tag).clone()) || *index == 0;
            let tags = outline
                .tags
                .iter()
                .map(|(tag, _)| tag)
                .enumerate()
                .filter(is_new)
                .map(|(_, tag)| tag.clone());
            let names = own.names.clone();
            seen.end(Ending {
                file: outline.file.clone(),
                tags: tags.collect(),
                names,
                calendar: outline.calendar,
                floats: false,
            })?;
            conversions.push(seen.conversion);
            seen.are_maps &= outline.are_maps;
            seen.visits.merge(&outline.visits);
            seen.lacking.iter_mut().zip(&outline.lacking).for_each(|(all, own)| *all += own);
            if seen.description.covariate_units.is_empty() {
                seen.description.covariate_units.clone_from(&own.covariate_units);
            }
            seen.description.skipped += own.skipped;
            own.notes.iter().for_each(|note| seen.note(note.clone()));
            own.warnings.iter().for_each(|warning| seen.warn(warning.clone()));
            sentinels.merge(&outline.sentinels);
            if let Some(part) = outline.part {
                tables.entry(&outline.file).or_default().angles.merge(part.angles);
            }
        }
        tables.iter().try_for_each(|(name, table)| table.angles.check(name))?;
        seen.check_rows()?;
        let rows = outlines.iter().flat_map(|outline| &outline.tags).map(|(_, rows)| rows).sum();
        let mut keys = seen.keys(rows)?;

        let mut fields: BTreeMap<i64, usize> = BTreeMap::new();
        let mut of_pieces = Vec::new();
        for outline in outlines {
            let mut own = BTreeSet::new();
            for (tag, rows) in outline.tags.iter().filter(|(_, rows)| *rows > 0) {
                let key = keys.of_tag(tag).map_err(|cause| content(&outline.file, cause))?;
                *fields.entry(key).or_default() += rows;
                own.insert(key);
            }
            of_pieces.push(own.into_iter().collect());
        }
        seen.count_lacking();
        seen.description.warnings.extend(sentinels.warning(None));
        let description = Description {
            samples: rows,
            fields: fields.len(),
            typical: Observations::typical(&seen.rows),
            ..seen.description
        };
        let profiles = outlines
            .iter()
            .find(|outline| outline.has_levels)
            .and_then(|outline| outline.part)
            .map(|part| part.floats);
        let leasts = outlines
            .iter()
            .zip(&conversions)
            .filter_map(|(outline, [factor, offset])| Some(factor * outline.sentinels.least()? + offset));
        let seasons: Vec<Option<f64>> = fields.keys().map(|&key| keys.season(key)).collect();
        let whole = WholeRecord {
            // The rows of a profile are not its sample, which has yet to be interpolated.
            least: leasts.reduce(f64::min).filter(|_| profiles.is_none()),
            harmonics: Some(most_harmonics(6, &seasons)),
        };
        Ok(Survey {
            agreement: Agreement { keys, description, conversions, profiles, whole },
            fields: fields.into_iter().collect(),
            places: outlines.iter().map(|outline| outline.places).sum(),
            keys: of_pieces,
        })
    }
}

impl Survey {
    /// The pieces that have rows of some of the selected fields.
    pub fn pieces(&self, selection: &PieceSelection) -> Vec<usize> {
        let has_rows = |keys: &[i64], range: &std::ops::RangeInclusive<i64>| {
            keys.get(keys.partition_point(|key| key < range.start())).is_some_and(|key| range.contains(key))
        };
        (0..self.keys.len())
            .filter(|&piece| selection.keys.iter().any(|range| has_rows(&self.keys[piece], range)))
            .collect()
    }
}

impl Agreement {
    /// The record's description, now that its rows have proved to be so many samples in so many fields.
    pub fn counted(&self, samples: usize, fields: usize) -> Description {
        let mut description = Description { samples, fields, ..self.description.clone() };
        let repeats = self.description.samples.saturating_sub(samples);
        description
            .notes
            .extend((repeats > 0 && self.profiles.is_none()).then(|| super::repeats_note(repeats)));
        description
    }
}
