//! What a variable's own codes and its quality flags say is no value.

use netcdf_reader::{NcAttrValue, NcAttribute, NcVariable};

use super::arrays::{numbers, text};
use super::file::{File, Hyperslab, is_text};
use super::indexer::{self, Indexer};
use super::unpack::{is_of_classes, unpacker};
use crate::Result;
use crate::error::{listed, quoted};

/// The words that call a value bad, and those that turn their meaning round.
const BAD: &str = "bad fail failed failure worst poor invalid reject rejected unusable erroneous missing cloud cloudy clouds";
const NOT: &str = "no not non free clear without";
/// The numbers that show whether a variable holds anything but its codes.
const SHOWING: usize = 1 << 20;

fn is_bad(meaning: &str) -> bool {
    let meaning = meaning.to_lowercase();
    let has = |list: &str| {
        meaning.split(|c: char| !c.is_alphabetic()).any(|word| list.split(' ').any(|own| own == word))
    };
    has(BAD) && !has(NOT)
        || ["no_data", "do_not_use", "not_usable"].iter().any(|phrase| meaning.contains(phrase))
}

/// A variable of quality flags, with each bad meaning's mask of bits and the value of those, if it has one.
#[derive(Debug, Clone)]
pub(super) struct Quality {
    pub variable: NcVariable,
    bad: Vec<(i64, Option<i64>)>,
    pub words: String,
}

impl Quality {
    /// Those that CF's `ancillary_variables` names, unless an option says what to do with them.
    pub fn of(file: &File, data: &NcVariable) -> Vec<Self> {
        let new = |variable: &NcVariable| {
            let (meanings, [values, masks]) = (
                text(variable, "flag_meanings"),
                ["flag_values", "flag_masks"].map(|name| numbers(variable, name)),
            );
            let all = meanings.split_whitespace().take(values.len().max(masks.len())).enumerate();
            let (indices, names): (Vec<usize>, Vec<&str>) = all.filter(|own| is_bad(own.1)).unzip();
            let whole = |all: &[f64], index: usize| all.get(index).map(|&number| number as i64);
            let bad = Vec::from_iter(
                indices.into_iter().map(|index| (whole(&masks, index).unwrap_or(-1), whole(&values, index))),
            );
            let words = format!(
                "values whose quality flag {} is {} are left out; --keep-flagged keeps them, and --where chooses others",
                quoted(&variable.name),
                listed(names.into_iter())
            );
            (!bad.is_empty()).then(|| Self { variable: variable.clone(), bad, words })
        };
        let is_open = |own: &&NcVariable| {
            !file.reader.keep_flagged
                && !file.reader.explains(&own.name)
                && !is_text(own)
                && file.describes(own, data)
        };
        text(data, "ancillary_variables")
            .split_whitespace()
            .filter_map(|name| file.find(name))
            .filter(is_open)
            .filter_map(new)
            .collect()
    }

    /// Makes NaN of the bad ones among the data's values within a window.
    pub fn apply(
        &self,
        file: &File,
        data: &NcVariable,
        window: &Hyperslab,
        values: &mut [f64],
    ) -> Result<()> {
        let (flags, indexer) = (
            file.values(&self.variable, window)?,
            Indexer::new(file, data, &self.variable.dimensions, window)?,
        );
        let ranges = Vec::from_iter(data.dimensions.iter().map(|own| super::file::range(window, own)));
        indexer::for_each(&ranges, |position, indices| {
            let flag = flags[indexer.at(indices)];
            let is_set = |&(mask, value): &(i64, Option<i64>)| {
                value.map_or(flag as i64 & mask != 0, |value| flag as i64 & mask == value)
            };
            if !flag.is_nan() && self.bad.iter().any(is_set) {
                values[position] = f64::NAN;
            }
            Ok(())
        })
    }
}

/// Takes the codes of a variable that also holds measurements for missing values, and says so.
pub(super) fn mark_codes(file: &File, data: &mut NcVariable) -> Result<Option<String>> {
    let codes = numbers(data, "flag_values");
    if codes.is_empty() {
        return Ok(None);
    }
    let mut room = SHOWING;
    let start = |own: &netcdf_reader::NcDimension| {
        let length = room.min(own.size as usize);
        room = (room / length.max(1)).max(1);
        (own.name.clone(), 0..length)
    };
    if is_of_classes(data) {
        let (window, unpack): (Hyperslab, _) =
            (data.dimensions.iter().rev().map(start).collect(), unpacker(data));
        let values = Vec::from_iter(file.stored(data, &window)?.into_iter().filter(|x| !unpack(x).is_nan()));
        if 100 * values.iter().filter(|x| !codes.contains(x)).count() <= values.len() {
            return Ok(None);
        }
    }
    let shown = Vec::from_iter(codes.iter().map(f64::to_string)).join(", ");
    let marks = NcAttrValue::Doubles([numbers(data, "missing_value"), codes].concat());
    data.attributes.retain(|own| !["missing_value", "flag_values", "flag_meanings"].contains(&&*own.name));
    data.attributes.push(NcAttribute { name: "missing_value".into(), value: marks });
    Ok(Some(format!("the flag values {shown} of {} are codes, and are taken as missing", quoted(&data.name))))
}
