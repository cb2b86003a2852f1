//! A model of several variables, which is that of the first with the others beside it.

use sphericov::sphere_gp::internal::MOST_VARIABLES;

use super::Model;
use super::body::ModelBody;
use crate::error::{listed, quoted};
use crate::{Error, Result};

impl Model {
    /// One model from those of up to six variables. Its other methods answer for the first.
    ///
    /// ```no_run
    /// # use sphericov_io::*;
    /// let model = Model::open("ocean.model")?;
    /// let each: Vec<Model> = model.variables().cloned().collect();
    /// Model::joint(each)?.select(&["salinity"])?.save("salinity.model")?;
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    /// If there are none or too many, two have one name, or they lie on different spheres.
    pub fn joint(mut variables: Vec<Self>) -> Result<Self> {
        variables.iter_mut().for_each(|own| own.0.others.clear());
        let names = std::collections::HashSet::<_>::from_iter(
            variables.iter().map(|own| own.description().value_name()),
        );
        let is_alike = variables
            .windows(2)
            .all(|pair| pair[0].covariance().dimension() == pair[1].covariance().dimension());
        if !(1..=MOST_VARIABLES).contains(&names.len()) || names.len() < variables.len() || !is_alike {
            return Err(Error::Setting(
                "a model has from one to six variables, on one sphere and with different names".into(),
            ));
        }
        let first = variables.remove(0).0;
        Ok(Self(ModelBody { others: variables, ..first }))
    }

    /// The model of each variable, from this one on.
    pub fn variables(&self) -> impl Iterator<Item = &Self> + Clone {
        std::iter::once(self).chain(&self.0.others)
    }

    /// Whether it has several.
    pub fn is_joint(&self) -> bool {
        !self.0.others.is_empty()
    }

    /// The variable of this name.
    #[doc(hidden)]
    pub fn variable(&self, name: &str) -> Result<&Self> {
        let names = || self.variables().map(|own| own.description().value_name());
        let named = |is_named: &dyn Fn(&Self) -> bool| self.variables().find(|own| is_named(own));
        named(&|own| [own.description().value_name(), &own.description().names.value].contains(&name))
            .or_else(|| named(&|own| own.description().value_name().eq_ignore_ascii_case(name)))
            .ok_or_else(|| {
                Error::Setting(format!("the model has no variable {}, but {}", quoted(name), listed(names())))
            })
    }

    /// The model of some of its variables, in this order. With no names it is the same model.
    ///
    /// # Errors
    /// If it has no variable of some name, or one is named twice.
    pub fn select(&self, names: &[impl AsRef<str>]) -> Result<Self> {
        if names.is_empty() {
            return Ok(self.clone());
        }
        Self::joint(names.iter().map(|name| self.variable(name.as_ref()).cloned()).collect::<Result<_>>()?)
    }
}
