//! How an array can be cut into slices of whole fields.

/// The dimension along which the fields of some arrays lie, so that they can be read a slice at a time.
#[derive(Debug, Clone)]
pub struct FieldDimension {
    /// Its name.
    pub name: String,
    /// The variable of the values.
    pub value: String,
    /// Those of their errors and covariates, and those that conditions name.
    pub details: Vec<String>,
    /// What labels the fields, unless they are times.
    pub replicate: Option<String>,
    /// Whether each of its indices is a map.
    pub has_maps: bool,
}
