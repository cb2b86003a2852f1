//! One input's rows, read where the input lies and before the record's fields are known.

use std::collections::HashMap;
use std::ops::RangeInclusive;

use sphere_core::Point;
use sphericov::internal::{hash_place, is_in_share};

use super::{ObservationRow, Observations, TablePart};
use crate::dataset::WholeRecord;
use crate::time::{Calendar, Tag};
use crate::{Dataset, Description, Error, FieldKeys, Input, Reader, Result};

/// Rows with the tags and places that they refer to.
#[derive(Debug, Clone, Default, serde::Serialize, serde::Deserialize)]
pub struct Piece {
    /// In the order of their tags.
    pub(super) rows: Vec<ObservationRow>,
    /// Each row's level, if profiles have yet to be interpolated.
    pub(super) levels: Vec<f64>,
    details: Vec<f64>,
    pub(super) places: Vec<Point>,
    pub(super) tags: Vec<Tag>,
    pub(super) calendar: Option<Calendar>,
    pub(super) file: String,
    pub(super) part: Option<TablePart>,
    pub(super) are_maps: bool,
    pub(super) lacking: Vec<usize>,
    pub(super) description: Description,
}

/// What the pieces of a record have in common.
#[derive(Debug, Clone, serde::Serialize, serde::Deserialize)]
pub struct Agreement {
    /// The link between tags and keys.
    pub keys: FieldKeys,
    /// Of the whole record.
    pub description: Description,
    /// The factor and offset that bring each piece to the record's units.
    pub(super) conversions: Vec<[f64; 2]>,
    /// If there are profiles to interpolate, whether they are those of floats.
    pub(super) profiles: Option<bool>,
    pub(super) whole: WholeRecord,
}

/// Some of a record's samples.
#[derive(Debug, Clone)]
pub struct PieceSelection {
    /// The keys of the fields, in increasing ranges.
    pub keys: Vec<RangeInclusive<i64>>,
    /// The share of the places.
    pub share: f64,
}

impl PieceSelection {
    pub(super) fn has(&self, key: i64) -> bool {
        self.keys
            .get(self.keys.partition_point(|range| *range.end() < key))
            .is_some_and(|range| range.contains(&key))
    }
}

impl Piece {
    /// About the bytes that it takes.
    pub fn size_in_bytes(&self) -> usize {
        size_of_val(&self.rows[..])
            + size_of_val(&self.places[..])
            + size_of_val(&self.tags[..])
            + 8 * (self.levels.len() + self.details.len())
    }

    /// The names of its latitude, its longitude and its field.
    pub fn key_names(&self) -> [&str; 3] {
        let names = &self.description.names;
        [&names.lat, &names.lon, &names.field]
    }

    pub(super) fn rows_of(&self, tag: usize) -> std::ops::Range<usize> {
        let before = |tag: usize| self.rows.partition_point(|row| (row.tag as usize) < tag);
        before(tag)..before(tag + 1)
    }

    /// The selected rows of the record's piece number `index`, in the record's units.
    pub fn take(&self, index: usize, agreement: &Agreement, selection: &PieceSelection) -> Self {
        let [factor, offset] = agreement.conversions[index];
        let width = self.description.detail_count();
        let mut keys = agreement.keys.clone();
        let mut numbers = vec![u32::MAX; self.places.len()];
        let mut taken = Self::default();
        for (number, tag) in self.tags.iter().enumerate() {
            if !keys.of_tag(tag).is_ok_and(|key| selection.has(key)) {
                continue;
            }
            for position in self.rows_of(number) {
                let row = self.rows[position];
                let place = self.places[row.place as usize];
                if selection.share < 1.0 && !is_in_share(hash_place(place.as_ref()), selection.share) {
                    continue;
                }
                if numbers[row.place as usize] == u32::MAX {
                    numbers[row.place as usize] = taken.places.len() as u32;
                    taken.places.push(place);
                }
                taken.details.extend_from_slice(&self.details[row.detail as usize * width..][..width]);
                if self.description.error.is_some() {
                    taken.details[taken.rows.len() * width] *= factor;
                }
                taken.levels.extend(self.levels.get(position));
                taken.rows.push(ObservationRow {
                    tag: taken.tags.len() as u32,
                    place: numbers[row.place as usize],
                    detail: taken.rows.len() as u32,
                    value: factor * row.value + offset,
                    ..row
                });
            }
            taken.tags.push(tag.clone());
        }
        taken
    }
}

impl Reader {
    /// Reads one of a record's inputs. A part of a table leaves what needs all its rows until the parts are together.
    #[doc(hidden)]
    pub fn read_piece(&self, input: &Input, is_part_of_table: bool) -> Result<Piece> {
        let mut seen = Observations::new(self);
        seen.part = is_part_of_table.then(TablePart::default);
        self.open_samples(input)?.read(self, &mut seen)?;
        let file = seen.file();
        let Observations {
            mut rows,
            mut levels,
            details,
            places,
            tags,
            calendar,
            part,
            are_maps,
            lacking,
            description,
            ..
        } = seen;
        if levels.is_empty() {
            rows.sort_unstable_by_key(|row| row.tag);
        } else {
            let mut both: Vec<(ObservationRow, f64)> = rows.into_iter().zip(levels).collect();
            both.sort_by_key(|(row, _)| row.tag);
            (rows, levels) = both.into_iter().unzip();
        }
        rows.shrink_to_fit();
        Ok(Piece {
            rows,
            levels,
            details,
            places,
            tags,
            calendar,
            file,
            part,
            are_maps,
            lacking,
            description,
        })
    }

    /// The samples in what was taken of some pieces, or nothing if there are none. Fields must be whole.
    #[doc(hidden)]
    pub fn join_pieces(&self, pieces: &[&Piece], agreement: &Agreement) -> Result<Option<Dataset>> {
        let mut seen = Observations::new(self);
        seen.description.clone_from(&agreement.description);
        seen.rows.reserve_exact(pieces.iter().map(|piece| piece.rows.len()).sum());
        let width = seen.description.detail_count().max(1);
        let mut known: HashMap<&Tag, u32> = HashMap::new();
        // Where there are profiles, a piece with no levels has only missing ones.
        for piece in pieces.iter().filter(|piece| agreement.profiles.is_some() != piece.levels.is_empty()) {
            let mut number = |tag| {
                *known.entry(tag).or_insert_with(|| {
                    seen.tags.push(tag.clone());
                    seen.tags.len() as u32 - 1
                })
            };
            let tags: Vec<u32> = piece.tags.iter().map(&mut number).collect();
            let places: Vec<u32> = piece.places.iter().map(|&place| seen.number(place)).collect();
            let first = (seen.details.len() / width) as u32;
            seen.rows.extend(piece.rows.iter().map(|row| ObservationRow {
                tag: tags[row.tag as usize],
                place: places[row.place as usize],
                detail: first + row.detail,
                ..*row
            }));
            seen.details.extend_from_slice(&piece.details);
            seen.levels.extend_from_slice(&piece.levels);
        }
        seen.interpolate(agreement.profiles == Some(true));
        match seen.finish_with(agreement.keys.clone()) {
            Err(Error::Estimator(sphericov::Error::Empty)) => Ok(None),
            Err(error) => Err(error),
            Ok(data) => {
                let Description { samples, fields, .. } = data.description;
                Ok(Some(Dataset {
                    description: Description { samples, fields, ..agreement.description.clone() },
                    whole: agreement.whole,
                    ..data
                }))
            }
        }
    }
}
