//! What differs when a model has several variables: how they are read and checked, and how their results are named.

pub(crate) mod modes;
pub(crate) mod variables;

use sphericov_io::{Model, Output};

use crate::{Error, Result};

/// The results of each variable side by side. With several, each is named for its own.
pub(crate) fn by_variable<'a>(
    model: &Model,
    mut results: impl FnMut(&Model) -> Result<Output<'a>>,
) -> Result<Output<'a>> {
    if !model.is_joint() {
        return results(model);
    }
    let mut all: Option<Output> = None;
    for own in model.variables() {
        let mut found = results(own)?;
        let columns = found.take_columns();
        let all = all.get_or_insert(found);
        for (result, units, values) in columns {
            all.push(&format!("{}_{result}", own.description().value_name()), &units, values)?;
        }
    }
    all.ok_or(Error::Setting("the model has no variables".into()))
}

/// A model whose variables each keep their scores on held-out data.
pub fn validated(model: &Model, each: Vec<sphericov_io::Validation>) -> Result<Model> {
    Ok(Model::joint(
        model.variables().zip(each).map(|(own, scores)| own.clone().with_validation(scores)).collect(),
    )?)
}

/// For what can be asked of one variable only.
pub fn require_one_variable(model: &Model) -> Result<()> {
    crate::error::require(!model.is_joint(), "the model has several variables; choose one with --value")
}
