//! The variables of files that have been joined, for Python to read a window at a time.

use std::sync::Arc;

use numpy::IntoPyArray;
use pyo3::exceptions::PyOSError;
use pyo3::prelude::*;
use pyo3::types::PyDict;
use sphericov_workflow::sphericov_io::internal::{Arrays, NcAttrValue, NcAttribute, NcType, NcVariable};

use crate::inputs::TYPES;

/// Attributes with their types, as NetCDF's own library gives them.
pub fn attributes<'a, 'py>(
    py: Python<'py>,
    all: impl Iterator<Item = (&'a String, &'a NcAttrValue)>,
) -> PyResult<Bound<'py, PyDict>> {
    let found = PyDict::new(py);
    for (name, value) in all {
        macro_rules! convert {
($($kind:ident)*) => {
match value {
$(NcAttrValue::$kind(own) => {
let array = own.clone().into_pyarray(py).into_any();
found.set_item(name, if own.len() == 1 { array.get_item(0)? } else { array })?
})*
NcAttrValue::Strings(own) if own.len() != 1 => found.set_item(name, own)?,
_ => value.as_string().map_or(Ok(()), |text| found.set_item(name, text))?,
}
};
}
        convert!(Bytes UBytes Shorts UShorts Ints UInts Int64s UInt64s Floats Doubles);
    }
    Ok(found)
}

fn own<'py>(py: Python<'py>, all: &[NcAttribute]) -> PyResult<Bound<'py, PyDict>> {
    attributes(py, all.iter().map(|own| (&own.name, &own.value)))
}

#[pyclass(frozen, name = "Joined", module = "sphericov._native")]
pub struct PyJoined(pub Arc<dyn Arrays>);

#[pymethods]
impl PyJoined {
    fn attributes<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyDict>> {
        own(py, self.0.attributes())
    }

    /// The name, dimensions with their sizes, NumPy type and attributes of each.
    #[allow(clippy::type_complexity)]
    fn variables<'py>(
        &self,
        py: Python<'py>,
    ) -> PyResult<Vec<(&str, Vec<(&str, u64)>, &str, Bound<'py, PyDict>)>> {
        let typed = |own| Some((own, TYPES.iter().find(|kind| kind.1 == (own as &NcVariable).dtype)?.0));
        self.0
            .variables()
            .iter()
            .filter_map(typed)
            .map(|(variable, kind)| {
                // The last dimension of characters is the length of a text.
                let count = variable.dimensions.len().saturating_sub((variable.dtype == NcType::Char).into());
                let dimensions =
                    variable.dimensions[..count].iter().map(|own| (&*own.name, own.size)).collect();
                Ok((&*variable.name, dimensions, kind, own(py, &variable.attributes)?))
            })
            .collect()
    }

    /// The stored numbers in a range of each dimension.
    fn numbers<'py>(
        &self,
        py: Python<'py>,
        name: &str,
        ranges: Vec<(usize, usize)>,
        is_wide: bool,
    ) -> PyResult<Bound<'py, PyAny>> {
        let ranges = Vec::from_iter(ranges.into_iter().map(|(start, end)| start..end));
        let found = match is_wide {
            true => py.detach(|| self.0.integers(name, &ranges)).map(|own| own.into_pyarray(py).into_any()),
            false => py.detach(|| self.0.numbers(name, &ranges)).map(|own| own.into_pyarray(py).into_any()),
        };
        found.map_err(PyOSError::new_err)
    }

    fn strings(&self, name: &str) -> PyResult<Vec<String>> {
        self.0.strings(name).map_err(PyOSError::new_err)
    }
}
