//! Python's keywords as typed values. A number or a list may also be given as the text that the command takes.

use std::fmt::Display;
use std::str::FromStr;

use pyo3::prelude::*;
use pyo3::types::{PyBool, PyDict, PyString};

use crate::errors::wrong;

pub fn entries(value: &Bound<PyAny>) -> PyResult<Vec<String>> {
    match value.try_iter() {
        Ok(all) if !value.is_instance_of::<PyString>() => all.map(|own| Ok(own?.to_string())).collect(),
        _ => Ok(vec![value.to_string()]),
    }
}

pub struct Keywords<'py>(pub Bound<'py, PyDict>);

impl<'py> Keywords<'py> {
    /// Nothing if it is absent, `None` or `False`.
    pub fn get(&self, name: &str) -> Option<Bound<'py, PyAny>> {
        let value = self.0.get_item(name).ok()??;
        (!value.is_none() && value.extract::<bool>().ok() != Some(false)).then_some(value)
    }

    pub fn wrong(&self, name: &str, cause: impl Display) -> PyErr {
        wrong(self.0.py(), name, cause)
    }

    /// Whether it is on or off, unless it is left to be automatic.
    pub fn switch(&self, name: &str) -> PyResult<Option<bool>> {
        let value = self.0.get_item(name)?.filter(|own| !own.is_none());
        let truth = |own: Bound<PyAny>| {
            own.extract()
                .ok()
                .or_else(|| own.extract::<i64>().ok().map(|number| number != 0))
                .ok_or_else(|| self.wrong(name, "use True or False"))
        };
        value.map(truth).transpose()
    }

    pub fn is_on(&self, name: &str) -> PyResult<bool> {
        Ok(self.switch(name)? == Some(true))
    }

    /// The entries of a collection, or else the value alone.
    pub fn entries(&self, name: &str) -> PyResult<Vec<String>> {
        let Some(value) = self.get(name) else { return Ok(Vec::new()) };
        if value.is_instance_of::<PyBool>() {
            return Err(self.wrong(name, "this needs a value, not True"));
        }
        entries(&value)
    }

    /// The same, with a single text split at its commas.
    pub fn list(&self, name: &str) -> PyResult<Vec<String>> {
        let entries = self.entries(name)?;
        let is_text = self.get(name).is_some_and(|own| own.is_instance_of::<PyString>());
        Ok(if is_text { entries[0].split(',').map(str::to_owned).collect() } else { entries })
    }

    /// A name or a word.
    pub fn text(&self, name: &str) -> PyResult<Option<String>> {
        let mut entries = self.entries(name)?;
        if entries.len() > 1 { Err(self.wrong(name, "this takes one value here")) } else { Ok(entries.pop()) }
    }

    /// A value that has a notation of its own, in which the parts of a tuple may be given apart.
    pub fn written<T, E: Display>(
        &self,
        name: &str,
        read: impl Fn(&str) -> Result<T, E>,
    ) -> PyResult<Option<T>> {
        let entries = self.entries(name)?;
        (!entries.is_empty())
            .then(|| read(&entries.join(",")).map_err(|cause| self.wrong(name, cause)))
            .transpose()
    }

    pub fn number<T: FromPyObjectOwned<'py> + FromStr>(&self, name: &str) -> PyResult<Option<T>> {
        let typed =
            self.get(name).filter(|own| !own.is_instance_of::<PyBool>()).and_then(|own| own.extract().ok());
        let read =
            |text: &str| text.parse().map_err(|_| format!("{text:?} is not a number that this can take"));
        typed.map_or_else(|| self.written(name, read), |own| Ok(Some(own)))
    }

    pub fn choice<T: Copy>(&self, name: &str, choices: &[(&str, T)]) -> PyResult<Option<T>> {
        self.written(name, |text| {
            let names = || Vec::from_iter(choices.iter().map(|own| format!("{:?}", own.0))).join(", ");
            choices
                .iter()
                .find(|own| own.0 == text)
                .map(|own| own.1)
                .ok_or_else(|| format!("{text:?} is not one of {}", names()))
        })
    }
}
