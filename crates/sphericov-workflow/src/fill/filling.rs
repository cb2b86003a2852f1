//! Data with the models that fill them, and the loop over their chunks.

use std::collections::HashMap;

use sphericov_io::{Dataset, Model};
use sphericov_predict::{Conditioned, Draws};

use super::chunk::Filled;
use super::columns::FLAG;
use super::layers::{FillLayer, Unfitted};
use super::mask::MaskReading;
use super::plan::{Chunk, FillPlan};
use super::preview::Gatherer;
use crate::predict::conditioned;
use crate::suspects::{Sample, Suspects};
use crate::{Result, Session};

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
    pub(crate) opened: Unfitted,
    pub(crate) fitted: Vec<Fitted>,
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
    pub(crate) mask: Option<MaskReading>,
}

/// Nothing for places that do not repeat, which have no maps or series to show.
fn gatherer<'a>(layer: &FillLayer, plan: &'a FillPlan) -> Option<Gatherer<'a>> {
    let places = layer.fixed_places()?;
    let wanted = plan.stencil.wanted(0, places.len());
    Some(Gatherer::new(
        &plan.keys,
        places,
        (0..places.len()).filter(|&place| wanted[place]),
        plan.order.len(),
    ))
}

impl Filling {
    /// The model that fills. With several levels, or variables that are not joint, it is that of the first.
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

    pub(crate) fn session(&self) -> &Session {
        &self.opened.session
    }

    pub(crate) fn layer(&self, fitted: &Fitted) -> &FillLayer {
        &self.opened.all[fitted.layer]
    }

    /// The chunks of a layer in order of time. A table is held whole.
    pub(crate) fn chunks(&self, fitted: &Fitted) -> Vec<Chunk> {
        let plan = &fitted.plan;
        if self.layer(fitted).sheet().is_some() {
            vec![plan.chunk(plan.order.clone())]
        } else {
            plan.chunks(self.session().memory)
        }
    }

    /// Works with a layer's model, given the samples that bear on a chunk and those of other variables between two keys. Its own are handed on too.
    pub(crate) fn with_given<T>(
        &self,
        fitted: &Fitted,
        (chunk, keys): (&Chunk, [i64; 2]),
        work: impl FnOnce(&Conditioned, Option<&Dataset>) -> Result<T>,
    ) -> Result<T> {
        let data = self.layer(fitted).source().samples(&chunk.held, &fitted.plan.stencil)?;
        self.with_others(
            fitted,
            |other| other.bearing_on(keys),
            |others| work(&conditioned(&fitted.model, data.as_deref())?.beside(others), data.as_deref()),
        )
    }

    /// Works with the other variables of a layer's model, each given the steps that are picked from its plan.
    pub(crate) fn with_others<T>(
        &self,
        fitted: &Fitted,
        steps: impl Fn(&FillPlan) -> Vec<usize>,
        work: impl FnOnce(&[Conditioned]) -> Result<T>,
    ) -> Result<T> {
        let others = || {
            self.fitted.iter().filter(|own| {
                self.opened.is_joint() && own.model.covariance().is_linked(fitted.model.covariance())
            })
        };
        let samples = |own: &Fitted| self.layer(own).source().samples(&steps(&own.plan), &own.plan.stencil);
        let data = others().map(samples).collect::<Result<Vec<_>>>()?;
        work(
            &others()
                .zip(&data)
                .map(|(own, data)| conditioned(&own.model, data.as_deref()))
                .collect::<Result<Vec<_>>>()?,
        )
    }

    /// The model of a layer, with a preview for its report.
    fn fill_layer(
        &self,
        own: &Fitted,
        take: &mut impl FnMut(usize, usize, Vec<Vec<f64>>) -> Result<()>,
    ) -> Result<Model> {
        let (Fitted { model, plan, .. }, layer) = (own, &self.opened.all[own.layer]);
        let Unfitted { session, options, .. } = &self.opened;
        let (mut gaps, mut suspects, mut gatherer) = (0, Suspects::default(), gatherer(layer, plan));
        let mut draws =
            (plan.draws > 0).then(|| Draws::new(plan.draws, options.fit.seed.wrapping_add(own.layer as u64)));
        for chunk in self.chunks(own) {
            let keys = [chunk.own.first(), chunk.own.last()]
                .map(|step| step.map_or(0, |&step| plan.steps[step].key));
            self.with_given(own, (&chunk, keys), |given, _| {
                plan.fill(
                    session,
                    (model, given, layer.source()),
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
                )
            })?;
        }
        suspects.warn(session, &|own| layer.origin(own));
        session.note(format_args!("filled {gaps} gaps"));
        Ok(gatherer.map(Gatherer::finish).into_iter().fold(model.clone(), Model::with_preview))
    }

    /// Hands on the columns of each step, with its layer and its index. Returns the first model, with a preview for its
    /// report.
    #[doc(hidden)]
    pub fn for_each(&self, mut take: impl FnMut(usize, usize, Vec<Vec<f64>>) -> Result<()>) -> Result<Model> {
        let first = self.fill_layer(&self.fitted[0], &mut take)?;
        let mut rest = self.fitted[1..].iter().filter(|own| !self.layer(own).is_helper);
        rest.try_for_each(|own| self.fill_layer(own, &mut take).map(drop))?;
        Ok(first)
    }
}
