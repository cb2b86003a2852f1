//! The model file: a header of magic bytes, format, length and checksum, then CBOR.

mod body;
mod format1;
mod format2;
mod format3;
mod variables;

use std::io::Read;
use std::path::Path;

use sphere_core::frozen::Frozen;
use sphericov::Covariance;
use sphericov_predict::{Predictor, Preparation};

use self::body::ModelBody;
use crate::error::{content, io};
use crate::exhibits::{Preview, Validation};
use crate::{Description, Error, Result, limits, write_atomically};

const MAGIC: &[u8; 12] = b"SPHERICOV\r\n\0";
const HEADER: usize = 28;

/// A fit with everything needed to use it again, whatever its operator.
///
/// ```no_run
/// # use sphericov_io::*;
/// let model = Model::open("floats.model")?;
/// println!("noise variance {}", model.covariance().noise_variance());
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug, Clone)]
pub struct Model(ModelBody);

impl Model {
    /// The format that [`Model::save`] writes. This and all earlier formats open.
    pub const FORMAT: u32 = 3;

    /// A model with no predictor and no description.
    pub fn new(covariance: Covariance) -> Self {
        Self(ModelBody {
            covariance,
            predictor: None,
            description: Description::default(),
            preparation: Preparation::default(),
            validation: None,
            preview: None,
            version: Some(env!("CARGO_PKG_VERSION").into()),
            others: Vec::new(),
        })
    }

    /// Adds the predictor.
    pub fn with_predictor(self, predictor: Predictor) -> Self {
        Self(ModelBody { predictor: Some(predictor), ..self.0 })
    }

    /// Adds what the data were.
    pub fn with_description(self, description: Description) -> Self {
        Self(ModelBody { description, ..self.0 })
    }

    /// Adds what was done to the values before the covariance was fitted.
    pub fn with_preparation(self, preparation: Preparation) -> Self {
        Self(ModelBody { preparation, ..self.0 })
    }

    /// Adds scores on held-out data, for the report.
    pub fn with_validation(self, validation: Validation) -> Self {
        Self(ModelBody { validation: Some(validation), ..self.0 })
    }

    /// Adds some filled steps, for the report.
    #[doc(hidden)]
    pub fn with_preview(self, preview: Preview) -> Self {
        Self(ModelBody { preview: Some(preview), ..self.0 })
    }

    /// What was done to the values before the covariance was fitted.
    pub fn preparation(&self) -> &Preparation {
        &self.0.preparation
    }

    /// The scores on held-out data, if there are any.
    pub fn validation(&self) -> Option<&Validation> {
        self.0.validation.as_ref()
    }

    /// The filled steps, if there are any.
    #[doc(hidden)]
    pub fn preview(&self) -> Option<&Preview> {
        self.0.preview.as_ref()
    }

    /// The mean and the covariances.
    pub fn covariance(&self) -> &Covariance {
        &self.0.covariance
    }

    /// The predictor, if one was fitted.
    pub fn predictor(&self) -> Option<&Predictor> {
        self.0.predictor.as_ref()
    }

    /// What the data were.
    pub fn description(&self) -> &Description {
        &self.0.description
    }

    /// The version of sphericov that made it, unless that wrote format 1 or 2.
    #[doc(hidden)]
    pub fn version(&self) -> Option<&str> {
        self.0.version.as_deref()
    }

    /// What a user should know before trusting the model: the reader's warnings, and signs of a weak fit.
    ///
    /// # Errors
    /// If the projection cannot be computed.
    pub fn warnings(&self) -> Result<Vec<String>> {
        let fit = self.covariance();
        let mut warnings = self.description().warnings().to_vec();
        if self.description().field_count() == 1 {
            warnings.push("one field cannot show how fields vary: its covariance is a local one within the map, and its modes mean little".into());
        } else if (2..10).contains(&self.description().field_count()) {
            warnings.push("there are fewer than 10 fields, too few for a reliable covariance".into());
        }
        let summary = fit.summary(0)?;
        if let Some(best) = summary.raised_from {
            warnings.push(format!("the best penalty, {best:.2e}, needs too large a rank for the tolerance, so the nearest that does not was used"));
        }
        if let Some(process) = fit.process().filter(|process| !process.has_settled()) {
            let rounds = process.parameters().rounds;
            warnings.push(format!(
                "the fit did not converge: the covariance was still changing after {rounds} rounds"
            ));
        }
        if fit.is_shrunk() {
            // Its local fields carry what its splines cannot, so neither end of a curve is a fault.
        } else if summary.penalty_curve.first().is_some_and(|least| summary.penalty <= least.0 * 1.001) {
            warnings.push("the best penalty is the smallest that could be tried, so the covariance may have finer detail than this shows".into());
        } else if !summary.penalty_curve.is_empty()
            && summary.penalty_curve.iter().all(|point| point.1 > 0.9999)
        {
            warnings.push("no covariance did clearly better than zero on held-out data; the variation may be finer than the samples resolve".into());
        }
        Ok(warnings)
    }

    /// Writes the file, whole or not at all.
    ///
    /// # Errors
    /// If the file cannot be written, or the parts lie on different spheres.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<()> {
        let bytes = self.to_bytes()?;
        write_atomically(path, |out| out.write_all(&bytes))
    }

    /// The bytes of the file.
    pub fn to_bytes(&self) -> Result<Vec<u8>> {
        if !self.variables().all(|own| own.0.is_consistent()) {
            return Err(Error::Setting(
                "the model's covariance and predictor lie on different spheres".into(),
            ));
        }
        let mut body = Vec::new();
        ciborium::into_writer(&format3::Body::freeze(&self.0), &mut body)
            .map_err(|error| content("the model", error))?;
        let format = Self::FORMAT.to_le_bytes();
        let length = (body.len() as u64).to_le_bytes();
        let checksum = crc32fast::hash(&body).to_le_bytes();
        Ok([&MAGIC[..], &format, &length, &checksum, &body].concat())
    }

    /// Reads a file. No size that it declares is trusted before the bytes are there.
    ///
    /// # Errors
    /// If the file cannot be read, is not a model, is damaged, or has a newer format.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        let name = path.as_ref().display();
        Self::read(std::fs::File::open(&path).map_err(io(&name))?, name)
    }

    /// The model in the bytes of a file.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        Self::read(bytes, "the model")
    }

    fn read(mut file: impl Read, name: impl std::fmt::Display) -> Result<Self> {
        let mut read = |most: u64| {
            let mut bytes = Vec::new();
            file.by_ref().take(most).read_to_end(&mut bytes).map(|_| bytes).map_err(io(&name))
        };
        let header = read(HEADER as u64)?;
        if header.is_empty() || !header.iter().zip(MAGIC).all(|(found, expected)| found == expected) {
            return Err(content(&name, "this is not a sphericov model; `sphericov fit` makes one"));
        } else if header.len() < HEADER {
            return Err(content(&name, "the model file is truncated within its header"));
        }
        let number = |range: std::ops::Range<usize>| {
            header[range].iter().rev().fold(0u64, |sum, &byte| sum << 8 | u64::from(byte))
        };
        let format = number(12..16) as u32;
        let length = number(16..24);
        let checksum = number(24..28) as u32;
        let corrupt =
            |cause: &dyn std::fmt::Display| content(&name, format!("the model file is corrupt: {cause}"));
        if format > Self::FORMAT {
            return Err(Error::NewerModel { file: name.to_string(), found: format, known: Self::FORMAT });
        } else if format == 0 || length > limits::FILE_BYTES as u64 {
            return Err(corrupt(&"its header is impossible"));
        }
        let body = read(length + 1)?;
        if (body.len() as u64) < length {
            return Err(content(
                &name,
                format!("the model file is truncated: it has {} of {length} bytes", body.len()),
            ));
        } else if body.len() as u64 > length || crc32fast::hash(&body) != checksum {
            return Err(corrupt(&"its checksum does not match"));
        }
        let stored = match format {
            1 => ciborium::from_reader(&body[..]).map(format1::Body::migrate).map(format2::Body::migrate),
            2 => ciborium::from_reader(&body[..]).map(format2::Body::migrate),
            _ => ciborium::from_reader::<format3::Body, _>(&body[..]),
        };
        drop(body);
        match stored {
            Ok(stored) => stored.thaw().map(Self).map_err(|cause| corrupt(&cause)),
            Err(ciborium::de::Error::Semantic(_, cause)) => Err(corrupt(&cause.escape_debug())),
            Err(_) => Err(corrupt(&"its contents do not have the sizes that they declare")),
        }
    }
}
