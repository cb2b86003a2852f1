//! The results of a fill, with what Python needs to lay them beside its input.

use std::sync::Arc;

use numpy::{IntoPyArray, PyArray1};
use pyo3::prelude::*;
use pyo3::types::PyDict;
use sphericov_workflow::internal::{FillPlan, Observed};
use sphericov_workflow::sphericov_io::internal::{self as io, Outcome, Quantity, Sheet, SheetRow};

use crate::errors::raise;
use crate::joined::attributes;
use crate::model::PyModel;
use crate::parcel::{Content, Parcel, contents};
use crate::results::{PyColumns, shape, typed};
use crate::runner::Runner;

#[pyclass(frozen, name = "Filling", module = "sphericov._native")]
pub struct PyFilling {
    pub filling: sphericov_workflow::Filling,
    pub runner: Arc<Runner>,
}

fn outcome<'py>(py: Python<'py>, own: &Outcome) -> PyResult<Bound<'py, PyDict>> {
    let facts = PyDict::new(py);
    facts.set_item("name", &own.name)?;
    facts.set_item("of", &own.of)?;
    facts.set_item(
        "type",
        if own.quantity == Quantity::Flag {
            "bool"
        } else if own.is_single {
            "float32"
        } else {
            "float64"
        },
    )?;
    facts.set_item("dimensions", &own.dimensions)?;
    facts.set_item("order", &own.order)?;
    facts.set_item("attributes", attributes(py, own.attributes.iter().map(|own| (&own.0, &own.1)))?)?;
    Ok(facts)
}

/// Where each row of a completed table comes from in the input, and then each that has no place.
fn origins<'py>(py: Python<'py>, sheet: &Sheet, results: &[&str]) -> PyResult<Bound<'py, PyDict>> {
    let line =
        |source: Option<usize>| source.and_then(|source| sheet.line(source)).map_or(-1, |line| line as i64);
    let column = |of: &dyn Fn(&SheetRow) -> Option<usize>| {
        Vec::from_iter(
            sheet.rows.iter().map(of).chain(sheet.unplaced.iter().map(|own| Some(own.0))).map(line),
        )
        .into_pyarray(py)
    };
    let new_steps = || sheet.rows.iter().filter(|row| !row.is_own && row.same_step.is_none());
    let texts =
        |&column: &usize| (column, Vec::from_iter(new_steps().map(|row| sheet.step_text(column, row))));
    let facts = PyDict::new(py);
    facts.set_item("station", column(&|row| Some(row.source)))?;
    facts.set_item("own", column(&|row| row.is_own.then_some(row.source)))?;
    facts.set_item("step", column(&|row| if row.is_own { Some(row.source) } else { row.same_step }))?;
    facts.set_item("constant", &sheet.constant)?;
    facts.set_item("times", Vec::from_iter(sheet.field_columns().iter().map(texts)))?;
    facts.set_item("wall_clock", sheet.follows_wall_clock())?;
    facts.set_item("header", sheet.header_beside(results))?;
    Ok(facts)
}

#[pymethods]
impl PyFilling {
    fn model(&self) -> PyModel {
        PyModel(self.filling.model().clone())
    }

    /// Each layer that has samples, with its model and its plan.
    fn fitted(&self) -> Vec<(usize, PyModel, Parcel)> {
        self.filling
            .fitted()
            .iter()
            .map(|own| (own.layer, PyModel(own.model.clone()), own.plan.clone().pack()))
            .collect()
    }

    /// What the results change in a Dataset.
    fn form<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyDict>> {
        let (form, facts) = (self.filling.opened().form(), PyDict::new(py));
        facts.set_item(
            "outcomes",
            form.outcomes.iter().map(|own| outcome(py, own)).collect::<PyResult<Vec<_>>>()?,
        )?;
        facts.set_item("cuts", Vec::from_iter(form.cuts.iter().map(|cut| (&cut.0, cut.1.start))))?;
        facts.set_item("renames", form.renames)?;
        facts.set_item("slots", form.slots)?;
        Ok(facts)
    }

    /// The values of each outcome of that form, and the model with a preview.
    fn maps<'py>(&self, py: Python<'py>) -> PyResult<(Vec<Bound<'py, PyArray1<f64>>>, PyModel)> {
        let (opened, form) = (self.filling.opened(), self.filling.opened().form());
        let mut all = Vec::from_iter(form.outcomes.iter().map(|own| vec![f64::NAN; own.count()]));
        let model = self.runner.run(py, |_| {
            Ok(self.filling.for_each(|layer, step, columns| {
                let Some(record) = opened.layers()[layer].record() else { return Ok(()) };
                let cells = record.cells_at(step)?;
                for (&(index, first), values) in form.slots[layer].iter().zip(columns) {
                    let map = form.outcomes[index].spread(&cells, &values);
                    all[index][(first + step) * map.len()..][..map.len()].copy_from_slice(&map);
                }
                Ok(())
            })?)
        })?;
        Ok((all.into_iter().map(|own| own.into_pyarray(py)).collect(), PyModel(model)))
    }

    /// A completed table as its `origins` in an input of so many columns, and as `columns` if that is not all of it, with
    /// the `results` and the `model`.
    fn table<'py>(&self, py: Python<'py>, own_columns: Option<usize>) -> PyResult<Bound<'py, PyDict>> {
        let (query, results, model) = self.runner.run(py, |_| Ok(self.filling.table()?))?;
        let sheet = self.filling.opened().layers()[0]
            .sheet()
            .filter(|sheet| own_columns.is_some() && sheet.line(0).is_some() && !sheet.is_melted);
        let facts = PyDict::new(py);
        sheet
            .map(|sheet| facts.set_item("origins", origins(py, sheet, &self.filling.result_names())?))
            .transpose()?;
        if sheet.is_none_or(|sheet| Some(sheet.constant.len()) != own_columns) {
            facts.set_item("columns", typed(&query).map_err(|error| raise(py, error))?)?;
        }
        let results = results
            .into_iter()
            .map(|(own, _, values)| (&own.name, own.quantity == Quantity::Flag, values.into_pyarray(py)));
        facts.set_item("results", Vec::from_iter(results))?;
        facts.set_item("model", PyModel(model))?;
        Ok(facts)
    }

    /// The shape of the other places that were asked for, the results there, and the variable that each is stacked in.
    #[allow(clippy::type_complexity)]
    fn elsewhere<'py>(
        &self,
        py: Python<'py>,
        with_table: bool,
    ) -> PyResult<Option<(Bound<'py, PyDict>, PyColumns, Vec<Option<String>>)>> {
        let output = self.runner.run(py, |_| Ok(self.filling.elsewhere()?))?;
        let Some((sites, output)) = self.filling.sites().zip(output) else { return Ok(None) };
        let stacks = output.stacks().map(|own| own.map(str::to_owned)).collect();
        Ok(Some((shape(py, sites, with_table)?, output.into(), stacks)))
    }

    /// A model that a fill has given, with the rest of what its report shows.
    fn for_report(&self, py: Python, model: &PyModel) -> PyResult<PyModel> {
        self.runner.run(py, |_| Ok(PyModel(self.filling.for_report(model.0.clone())?)))
    }

    fn save(&self, py: Python, path: std::path::PathBuf, history: &str) -> PyResult<PyModel> {
        self.runner.run(py, |_| Ok(PyModel(self.filling.save(path, history)?)))
    }
}

/// The steps that bear on some of a plan's.
#[pyfunction]
fn held(plan: &Parcel, steps: Vec<usize>) -> PyResult<Vec<usize>> {
    Ok(FillPlan::of(plan)?.chunk(steps).held)
}

/// What was observed in parts of a record that follow each other.
#[pyfunction]
fn in_turn(py: Python, parts: Vec<Py<Parcel>>) -> PyResult<Parcel> {
    let parts = contents::<Observed>(&parts)?;
    let first = parts.first().map_or_else(Observed::default, |&own| own.clone());
    parts
        .into_iter()
        .skip(1)
        .try_fold(first, Observed::then)
        .map(Content::pack)
        .map_err(|error| raise(py, error))
}

#[pyfunction]
fn is_packing(attribute: &str) -> bool {
    io::is_packing(attribute)
}

pub fn register(module: &Bound<PyModule>) -> PyResult<()> {
    module.add_function(wrap_pyfunction!(held, module)?)?;
    module.add_function(wrap_pyfunction!(in_turn, module)?)?;
    module.add_function(wrap_pyfunction!(is_packing, module)?)
}
