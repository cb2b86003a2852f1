//! A fill at other places than the data's own, which is a prediction of every step there.

use sphericov_io::{FieldKeys, Output};

use super::columns::{STACK, result_name};
use super::filling::{Filling, Fitted};
use super::options::FillWith;
use crate::predict::PredictRequest;
use crate::{Result, Sites};

impl Filling {
    /// The places that were asked for instead of the data's own.
    #[doc(hidden)]
    pub fn sites(&self) -> Option<&Sites> {
        self.opened.sites.as_ref()
    }

    /// The keys of all the layers' steps, with those between them if they are asked for.
    pub(crate) fn keys(&self) -> Vec<i64> {
        let mut keys: Vec<i64> = self.fitted.iter().flat_map(|own| own.plan.distinct_keys()).collect();
        keys.sort_unstable();
        keys.dedup();
        match keys[..] {
            [first, .., last] if self.opened.options.all_steps && self.model().description().is_series() => {
                (first..=last).take(sphericov_io::limits::OUTPUT_ROWS / 100).collect()
            }
            _ => keys,
        }
    }

    fn predicted<'a>(&self, fitted: &Fitted, sites: &'a Sites) -> Result<Output<'a>> {
        let Fitted { layer, model, plan, mask } = fitted;
        let (layer, options) = (&self.opened.all[*layer], &self.opened.options);
        let given = layer.source().samples(&plan.order, &plan.stencil)?;
        let places = sites.points();
        let still = mask
            .as_ref()
            .filter(|mask| !mask.changes())
            .map(|mask| mask.wanted((None, 0), &places))
            .transpose()?;
        let wanted = |key: i64| match mask.as_ref().filter(|mask| mask.changes()) {
            Some(mask) => mask.wanted((None, key), &places).map(Some),
            None => Ok(still.clone()),
        };
        self.with_others(
            fitted,
            |other| other.order.clone(),
            |others| {
                let request = PredictRequest {
                    reader: &layer.reader.clone().like(model.description()),
                    keys: self.field_keys(fitted).clone(),
                    named: Vec::new(),
                    usual: self.keys(),
                    wanted: &wanted,
                    others,
                    has_median: options.fill_with == FillWith::Median,
                    draws: options.draws,
                    seed: options.fit.seed.wrapping_add(fitted.layer as u64),
                };
                self.opened.session.beside(plan.fixed_bytes()).answer(model, given.as_deref(), sites, request)
            },
        )
    }

    /// What the keys of a layer mean. Of the variables of one model, the last to be read knows the labels of them all.
    pub(crate) fn field_keys<'a>(&'a self, fitted: &'a Fitted) -> &'a FieldKeys {
        let last =
            self.fitted.iter().filter(|_| self.opened.is_joint()).max_by_key(|own| self.layer(own).variable);
        &last.unwrap_or(fitted).plan.keys
    }

    /// The results at those places.
    #[doc(hidden)]
    pub fn elsewhere(&self) -> Result<Option<Output<'_>>> {
        let Some(sites) = self.sites() else { return Ok(None) };
        let names: Vec<&str> = self.fitted.iter().map(|own| own.model.description().value_name()).collect();
        let mut all: Option<Output> = None;
        for (own, name) in self.fitted.iter().zip(&names) {
            let mut found = self.predicted(own, sites)?;
            let columns = found.take_columns();
            let all = all.get_or_insert(found);
            // With one variable there is no column of values, so no name can clash with it.
            let named = |result: &str| result_name(result, name, if names.len() > 1 { &names } else { &[] });
            for (result, units, values) in columns {
                all.push(&named(&result), &units, values)?;
                if self.opened.options.stack_draws && result.starts_with("draw") {
                    all.stack_last(&named(STACK));
                }
            }
        }
        Ok(all)
    }
}
