//! Data with the models that fill them, and the loop over their chunks.

use std::collections::HashMap;

use sphericov_io::Model;
use sphericov_predict::Draws;

use super::chunk::Filled;
use super::columns::FLAG;
use super::layers::{Data, Layer, Unfitted};
use super::mask::Reading;
use super::plan::FillPlan;
use super::preview::Gatherer;
use crate::Result;
use crate::suspects::{Sample, Suspects};

/// Data that are ready to be filled. A grid is read, filled and written step by step when it is saved.
///
/// ```no_run
/// let session = sphericov_workflow::Session::default();
/// let filling = session.fill(&session.reader(), &["cloudy.nc".into()], &Default::default())?;
/// let model = filling.save("filled.nc", "filled by my program")?;
/// # Ok::<(), sphericov_workflow::Error>(())
/// ```
#[derive(Debug)]
pub struct Filling {
    pub(super) opened: Unfitted,
    pub(super) fitted: Vec<Fitted>,
}

/// A layer that has samples, with what fills it.
#[derive(Debug)]
pub struct Fitted {
    /// Its position among the layers.
    pub layer: usize,
    /// Its model.
    pub model: Model,
    /// Its plan.
    pub plan: FillPlan,
    pub(super) mask: Option<Reading>,
}

/// Nothing for places that do not repeat, which have no maps or series to show.
fn gatherer<'a>(layer: &Layer, plan: &'a FillPlan) -> Option<Gatherer<'a>> {
    let places = match &layer.data {
        Data::Maps(record) => Some(record.cells.points()).filter(|_| !record.is_moving()),
        Data::Table(sheet, _) => Some(&sheet.places).filter(|places| sheet.rows.len() >= 2 * places.len()),
    }?;
    let wanted = plan.stencil.wanted(0, places.len());
    Some(Gatherer::new(
        &plan.keys,
        places,
        (0..places.len()).filter(|&place| wanted[place]),
        plan.order.len(),
    ))
}

impl Filling {
    /// The model that fills. With several variables or levels, it is that of the first.
    pub fn model(&self) -> &Model {
        &self.fitted[0].model
    }

    /// The layers and the shape of the output.
    #[doc(hidden)]
    pub fn opened(&self) -> &Unfitted {
        &self.opened
    }

    /// The layers that have samples.
    #[doc(hidden)]
    pub fn fitted(&self) -> &[Fitted] {
        &self.fitted
    }

    /// The model of a layer, with a preview for its report.
    fn fill_layer(
        &self,
        own: &Fitted,
        take: &mut impl FnMut(usize, usize, Vec<Vec<f64>>) -> Result<()>,
    ) -> Result<Model> {
        let (Fitted { model, plan, .. }, layer) = (own, &self.opened.layers[own.layer]);
        let Unfitted { session, options, .. } = &self.opened;
        let (mut gaps, mut suspects, mut gatherer) = (0, Suspects::default(), gatherer(layer, plan));
        let mut draws =
            (plan.draws > 0).then(|| Draws::new(plan.draws, options.fit.seed.wrapping_add(own.layer as u64)));
        // A table is held whole.
        let chunks = if layer.sheet().is_some() {
            vec![plan.chunk(plan.order.clone())]
        } else {
            plan.chunks(session.memory)
        };
        for chunk in chunks {
            plan.fill(
                session,
                (model, layer.source()),
                &chunk,
                &mut draws,
                |Filled { step, slab, columns, faults }| {
                    let key = plan.steps[step].key;
                    for (row, fault) in faults {
                        let sample =
                            Sample { key, place: slab.points[row].to_vec(), value: slab.values[row] };
                        gatherer.iter_mut().for_each(|own| {
                            own.suspect(&sample, columns[1][row], columns[columns.len() - 1][row])
                        });
                        suspects.add(sample, fault);
                    }
                    if let Some(gatherer) = &mut gatherer {
                        let rows: Option<HashMap<usize, usize>> =
                            slab.places.map(|places| places.into_iter().zip(0..).collect());
                        let row = |place: usize| {
                            rows.as_ref().map_or(Some(place), |rows| rows.get(&place).copied())
                        };
                        gatherer.push(key, &slab.values, &columns[1..], row);
                    }
                    gaps += columns[FLAG].iter().filter(|&&flag| flag > 0.0).count();
                    take(own.layer, step, columns)
                },
            )?;
        }
        suspects.warn(session, &|own| match layer.sheet() {
            Some(sheet) => sheet.data.origin(own.key, &own.place, own.value),
            None => plan.keys.whereabouts(own.key, &own.place),
        });
        session.note(format_args!("filled {gaps} gaps"));
        Ok(gatherer.map(Gatherer::finish).into_iter().fold(model.clone(), Model::with_preview))
    }

    /// Hands on the columns of each step, with its layer and its index. Returns the first model, with a preview for its
    /// report.
    #[doc(hidden)]
    pub fn for_each(&self, mut take: impl FnMut(usize, usize, Vec<Vec<f64>>) -> Result<()>) -> Result<Model> {
        let first = self.fill_layer(&self.fitted[0], &mut take)?;
        self.fitted[1..].iter().try_for_each(|own| self.fill_layer(own, &mut take).map(drop))?;
        Ok(first)
    }
}
