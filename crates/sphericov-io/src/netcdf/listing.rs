//! A cube that is no stack of maps, as a table with a row for each of its elements.

use netcdf_reader::{NcType, NcVariable};

use super::arrays::text;
use super::cube::Cube;
use super::file::{Hyperslab, shape};
use super::indexer::{self, Indexer};
use super::unpack::absent_integer;
use crate::Result;
use crate::observations::Observations;
use crate::table::body::Column;

/// A column that is only carried along: its name, the index of each cell among its texts, and those.
pub(crate) type Carried = (String, (Vec<u32>, Vec<String>));

/// The field, latitude, longitude, value and covariates of each row, and then the other variables.
pub(crate) struct Listing {
    pub columns: Vec<Column>,
    pub others: Vec<Carried>,
}

impl Cube {
    /// Long integers keep all their digits.
    fn exact_texts(&self, variable: &NcVariable) -> Result<Vec<String>> {
        let spell = |number: i64| match variable.dtype {
            _ if number == absent_integer(variable) => String::new(),
            NcType::UInt64 => (number as u64).to_string(),
            _ => number.to_string(),
        };
        match variable.dtype {
            NcType::Int64 | NcType::UInt64 if variable.attribute("scale_factor").is_none() => {
                Ok(self.file.integers(variable, &Hyperslab::new())?.into_iter().map(spell).collect())
            }
            _ => self.file.texts(variable),
        }
    }

    /// The variables that say something of each element, and have no column yet.
    fn others(&self) -> Result<Vec<(Carried, Indexer)>> {
        let taken = [
            &self.places.names[..],
            std::slice::from_ref(&self.fields.name),
            self.file.reader.covariate_names(),
        ]
        .concat();
        let is_link = |own: &NcVariable| {
            ["sample_dimension", "instance_dimension"].iter().any(|name| own.attribute(name).is_some())
        };
        let is_other = |own: &&NcVariable| {
            self.file.describes(own, &self.data)
                && !shape(own).is_empty()
                && !is_link(own)
                && !taken.contains(&own.name)
                && !matches!(
                    own.dtype,
                    NcType::Compound { .. }
                        | NcType::Opaque { .. }
                        | NcType::Array { .. }
                        | NcType::VLen { .. }
                )
        };
        let column = |own: &NcVariable| {
            Ok((
                (own.name.clone(), (Vec::new(), self.exact_texts(own)?)),
                Indexer::new(&self.file, &self.data, shape(own), &Hyperslab::new())?,
            ))
        };
        self.file.variables().iter().filter(is_other).map(column).collect()
    }

    /// Nothing if its samples are not its elements, as those between the levels of a profile are not.
    pub(crate) fn listing(&self) -> Result<Option<Listing>> {
        if self.has_profiles() {
            return Ok(None);
        }
        let (values, marks) = (
            self.screened(&self.fixed, self.file.values(&self.data, &self.fixed)?)?,
            Observations::new(&self.file.reader),
        );
        let (mut others, details) = (self.others()?, self.details(&self.fixed, &self.file.reader.like)?);
        let covariates = &details[details.len() - self.file.reader.covariate_names().len()..];
        let (mut fields, mut numbers) = (Vec::new(), vec![Vec::new(); 3 + covariates.len()]);
        indexer::for_each(&self.ranges(&self.fixed), |position, indices| {
            let (field, place) = (self.fields.indexer.at(indices), self.places.at(indices));
            let value =
                Some(values[position]).filter(|&own| !marks.is_sentinel("\n", own)).unwrap_or(f64::NAN);
            let is_timed = self.fields.tags.get(field).is_some_and(Option::is_some);
            // What has neither a value nor a place and time is padding.
            if self.is_wanted(indices) && (!value.is_nan() || is_timed && place.is_some()) {
                fields.push(if is_timed { field as u32 } else { u32::MAX });
                let angles = place.map_or([f64::NAN; 2], |own| {
                    [own.lat(), own.lon()].map(|angle| (angle * 1e10).round() / 1e10)
                });
                let row = angles
                    .into_iter()
                    .chain([value])
                    .chain(covariates.iter().map(|own| own.0[own.1.at(indices)]));
                numbers.iter_mut().zip(row).for_each(|(all, own)| all.push(own));
                others
                    .iter_mut()
                    .for_each(|((_, (codes, _)), indexer)| codes.push(indexer.at(indices) as u32));
            }
            Ok(())
        })?;
        let labels = self
            .fields
            .tags
            .iter()
            .map(|tag| tag.as_ref().map_or(String::new(), ToString::to_string))
            .collect();
        let units = [
            "degrees".to_owned(),
            "degrees".to_owned(),
            self.file.reader.units.clone().unwrap_or(text(&self.data, "units")),
        ];
        let numbers = numbers.into_iter().zip(units.into_iter().chain(std::iter::repeat(String::new())));
        let columns = [Column::Labels(fields, labels)]
            .into_iter()
            .chain(numbers.map(|(all, units)| Column::Numbers(all, units)));
        Ok(Some(Listing {
            columns: columns.collect(),
            others: others.into_iter().map(|own| own.0).collect(),
        }))
    }
}
