//! Images and sky maps, as the named arrays that a NetCDF file would hold.

pub(crate) mod geokeys;
pub(crate) mod geotiff;
pub(crate) mod healpix;

use std::ops::Range;

use netcdf_reader::{NcAttrValue, NcAttribute, NcDimension, NcType, NcVariable};

use crate::netcdf::arrays::{Arrays, Fetched};

/// Gives the numbers of the variable at a position within some ranges.
type Fetch = Box<dyn Fn(usize, &[Range<usize>]) -> Fetched<Vec<f64>> + Send + Sync>;

/// Small variables are held, and the rest are fetched.
struct Raster {
    name: String,
    variables: Vec<NcVariable>,
    held: Vec<Option<Vec<f64>>>,
    fetch: Fetch,
}

fn words(name: &str, text: &str) -> (String, NcAttrValue) {
    (name.to_owned(), NcAttrValue::Chars(text.to_owned()))
}

fn doubles(name: &str, numbers: &[f64]) -> (String, NcAttrValue) {
    (name.to_owned(), NcAttrValue::Doubles(numbers.to_vec()))
}

impl Raster {
    fn new(name: String, fetch: Fetch) -> Self {
        Self { name, variables: Vec::new(), held: Vec::new(), fetch }
    }

    fn add(
        &mut self,
        (name, dtype): (&str, NcType),
        dimensions: &[(&str, usize)],
        attributes: Vec<(String, NcAttrValue)>,
        held: Option<Vec<f64>>,
    ) {
        let dimension = |&(name, size): &(&str, usize)| NcDimension {
            name: name.to_owned(),
            size: size as u64,
            is_unlimited: false,
        };
        let is_said = |own: &(String, NcAttrValue)| own.1.as_string().is_none_or(|text| !text.is_empty());
        self.variables.push(NcVariable {
            name: name.to_owned(),
            dimensions: dimensions.iter().map(dimension).collect(),
            dtype,
            attributes: attributes
                .into_iter()
                .filter(is_said)
                .map(|(name, value)| NcAttribute { name, value })
                .collect(),
            data_offset: 0,
            _data_size: 0,
            is_record_var: false,
            record_size: 0,
        });
        self.held.push(held);
    }
}

impl Arrays for Raster {
    fn name(&self) -> &str {
        &self.name
    }

    fn variables(&self) -> &[NcVariable] {
        &self.variables
    }

    fn attributes(&self) -> &[NcAttribute] {
        &[]
    }

    fn numbers(&self, variable: &str, ranges: &[Range<usize>]) -> Fetched<Vec<f64>> {
        let position =
            self.variables.iter().position(|own| own.name == variable).ok_or("it is not in the file")?;
        match &self.held[position] {
            Some(all) => Ok(all[ranges.first().cloned().unwrap_or(0..1)].to_vec()),
            None => (self.fetch)(position, ranges),
        }
    }

    fn integers(&self, variable: &str, ranges: &[Range<usize>]) -> Fetched<Vec<i64>> {
        Ok(self.numbers(variable, ranges)?.into_iter().map(|number| number as i64).collect())
    }

    fn strings(&self, _: &str) -> Fetched<Vec<String>> {
        Err("it holds no text".to_owned())
    }
}
