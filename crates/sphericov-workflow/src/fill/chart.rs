//! The numbers of a mask, at any places and steps.

use std::sync::OnceLock;

use sphere_core::{Neighbours, Points, chord};
use sphericov::sphere_gp::internal::spacing;
use sphericov_io::internal::MapRecord;
use sphericov_io::{Cells, FieldKeys, Input, Reader};

use super::cover::Cover;
use super::options::Mask;
use crate::error::require;
use crate::{Error, Result};

/// The number at a place that a mask does not reach.
pub(super) const BEYOND: f64 = f64::NEG_INFINITY;

/// A step of the data: its index if they are maps, and its key.
pub(crate) type When = (Option<usize>, i64);

#[derive(Debug)]
enum Maps {
    Still(Vec<f64>),
    /// With its steps' keys among those of the data, in order, and whether its steps are the data's own.
    Changing(Box<MapRecord>, Vec<(i64, usize)>, bool),
}

#[derive(Debug)]
pub(super) struct Drawn {
    pub cells: Points,
    index: OnceLock<Index>,
    maps: Maps,
    is_boolean: bool,
    name: String,
}

#[derive(Debug)]
pub(super) enum MaskChart {
    Coast { is_land: bool },
    Drawn(Box<Drawn>),
}

/// Finds the cell that a place lies in.
#[derive(Debug)]
struct Index {
    tree: Neighbours,
    reach: f64,
}

impl Index {
    fn new(cells: &Points) -> Self {
        let tree = Neighbours::new(cells);
        // The fourth nearest lies along the longer side of an oblong cell.
        Self { reach: spacing(cells, &tree, 4, 0.9).max(1e-5), tree }
    }

    fn numbers(&self, cells: &Points, map: &[f64], places: &Points) -> Vec<f64> {
        let cell = |u: &[f64]| {
            self.tree.nearest(u, 1, |_| true).into_iter().find(|&cell| chord(u, &cells[cell]) <= self.reach)
        };
        places.iter().map(|u| cell(u).map_or(BEYOND, |cell| map[cell])).collect()
    }
}

/// The data that a mask is for.
#[derive(Clone, Copy)]
pub(super) struct Masked<'a> {
    pub reader: &'a Reader,
    pub keys: &'a FieldKeys,
    /// Unless they are a table.
    pub record: Option<(&'a Input, &'a MapRecord)>,
}

impl Maps {
    fn read(data: Masked, input: &Input, name: &str, is_own: bool) -> Result<(Points, Self)> {
        let mut outcomes = data.reader.for_mask(name).into_iter().map(|reader| reader.read_record(input));
        let first = outcomes.next().unwrap_or(Ok(None));
        let record = first.or_else(|error| outcomes.find(|own| own.is_ok()).unwrap_or(Err(error)))?;
        let record = record.ok_or_else(|| {
            Error::Setting(format!("the mask {name:?} is not a map, or a map for each time"))
        })?;
        let cells = record.cells.points().clone();
        if record.steps.len() == 1 {
            return Ok((cells, Self::Still(record.maps(0)?.swap_remove(0))));
        }
        let mut keys = data.keys.clone();
        let keyed = record.steps.iter().zip(0..).map(|(step, index)| Ok((keys.key(&step.label())?, index)));
        let mut keyed = keyed.collect::<Result<Vec<(i64, usize)>>>().map_err(|error| {
            Error::Setting(format!("the times of the mask {name:?} are not of the data's kind: {error}"))
        })?;
        keyed.sort_unstable();
        let is_own = is_own && data.record.is_some_and(|own| own.1.steps.len() == keyed.len());
        Ok((cells, Self::Changing(record.into(), keyed, is_own)))
    }
}

impl MaskChart {
    fn drawn(name: String, of: &Cells, (cells, maps): (Points, Maps)) -> Self {
        Self::Drawn(
            Drawn { cells, index: OnceLock::new(), maps, is_boolean: of.is_boolean(&name), name }.into(),
        )
    }

    /// The first map of a variable on some cells.
    pub fn first_map(name: String, cells: &Cells) -> Result<Self> {
        let numbers = cells.numbers(&name)?;
        Ok(Self::drawn(name, cells, (cells.points().clone(), Maps::Still(numbers))))
    }

    pub fn open(mask: &Mask, data: Masked) -> Result<Self> {
        let of_variable =
            |name: String, cells: &Cells, input: &Input, is_own: bool| match cells.has_several_maps(&name) {
                true => Ok(Self::drawn(name.clone(), cells, Maps::read(data, input, &name, is_own)?)),
                false => Self::first_map(name, cells),
            };
        match mask {
            Mask::Ocean | Mask::Land => Ok(Self::Coast { is_land: matches!(mask, Mask::Land) }),
            Mask::File(input) => {
                let cells = data.reader.clone().value(None).read_cells(input)?;
                of_variable(cells.masks(true).swap_remove(0), &cells, input, false)
            }
            Mask::Variable(name) => {
                let coast = ["ocean", "land"].iter().position(|own| name.eq_ignore_ascii_case(own));
                match (data.record, coast) {
                    (Some((input, record)), _) if coast.is_none() || record.cells.numbers(name).is_ok() => {
                        of_variable(name.clone(), &record.cells, input, true)
                    }
                    _ => {
                        require(
                            coast.is_some(),
                            "these data are a table, so --mask can only be ocean, land or a NetCDF file",
                        )?;
                        Ok(Self::Coast { is_land: coast == Some(1) })
                    }
                }
            }
        }
    }

    /// Whether its numbers are 1 for what is wanted, and need no interpreting.
    pub fn is_boolean(&self) -> bool {
        if let Self::Drawn(drawn) = self { drawn.is_boolean } else { true }
    }

    pub fn changes(&self) -> bool {
        matches!(self, Self::Drawn(drawn) if matches!(drawn.maps, Maps::Changing(..)))
    }

    /// Whether it changes, and none of its times is among these.
    pub fn misses(&self, [first, last]: [i64; 2]) -> bool {
        let Self::Drawn(drawn) = self else { return false };
        let Maps::Changing(_, keyed, _) = &drawn.maps else { return false };
        let end = keyed[keyed.len() - 1].0;
        // The last map holds for as long as the one before it did.
        keyed[0].0 > last || 2 * end - keyed[keyed.len() - 2].0 <= first
    }

    pub fn words(&self) -> String {
        match self {
            Self::Coast { .. } => "the coast".to_owned(),
            Self::Drawn(drawn) => format!("the mask {:?}", drawn.name),
        }
    }

    /// Its numbers at some places. One that changes gives its latest map that is not later than the step.
    pub fn numbers(&self, (step, key): When, places: &Points) -> Result<Vec<f64>> {
        let drawn = match self {
            &Self::Coast { is_land } => {
                return Ok(places.iter().map(|u| f64::from(Cover::Coast { is_land }.has(u))).collect());
            }
            Self::Drawn(drawn) => drawn,
        };
        let (map, moved) = match &drawn.maps {
            Maps::Still(map) => (map.clone(), None),
            Maps::Changing(record, keyed, is_own) => {
                let latest = keyed[keyed.partition_point(|own| own.0 <= key).saturating_sub(1)].1;
                let step = step.filter(|_| *is_own).unwrap_or(latest);
                (
                    record.maps(step)?.swap_remove(0),
                    record.is_moving().then(|| record.cells_at(step)).transpose()?,
                )
            }
        };
        let cells = moved.as_ref().map_or(&drawn.cells, |own| own.points());
        Ok(match &moved {
            _ if cells == places => map,
            Some(_) => Index::new(cells).numbers(cells, &map, places),
            None => drawn.index.get_or_init(|| Index::new(cells)).numbers(cells, &map, places),
        })
    }
}
