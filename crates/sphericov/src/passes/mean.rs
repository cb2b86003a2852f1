//! The mean of a partitioned record.
//!
//! Where places repeat, one pass pools the samples by place, and the splines are solved as on one machine. Otherwise
//! each rank of each term takes a pass for its normal equations.

use faer::{Mat, MatRef};
use rkhs_solve::dense;
use sphere_core::Points;

use super::census::Census;
use super::mean_sums::{ByPlace, OnBasis, OnNetwork};
use super::partition::Partitions;
use super::place_table::PlaceTable;
use super::request::{Pass, Question};
use crate::basis::features::Features;
use crate::basis::kernel::Smoother;
use crate::config::settings::Settings;
use crate::data::stations::is_station;
use crate::mean::estimate::Term;
use crate::mean::fine::field::Fine;
use crate::mean::fit::has_settled;
use crate::mean::pooled::Pooled;
use crate::mean::solve::{self, MeanEquations, Reach, Readings};
use crate::{Mean, Result, Summary};

/// Places repeat if there are this many samples to each.
const LEAST_VISITS: f64 = 4.0;
/// The numbers that a pooled place takes beside its sums, in the solvers and the network.
const PER_PLACE: f64 = 100.0;

/// What has been settled about the mean.
pub(crate) struct MeanPlan {
    pub offset: f64,
    pub reach: Reach,
    /// The smoother and the penalty of each term.
    pub terms: Vec<(Smoother, Summary)>,
}

pub(crate) struct MeanByPasses<'a, P> {
    partitions: &'a P,
    census: &'a Census,
    settings: &'a Settings,
    layout: ByPlace,
    /// The sums at every place, if places repeat.
    table: Option<PlaceTable>,
    /// The weight of each of [`MeanByPasses::places`].
    weights: Vec<f64>,
}

/// One term's samples, which are reached by a pass.
struct RemoteTerm<'a, P> {
    fit: &'a MeanByPasses<'a, P>,
    others: Mean,
    term: usize,
    weights: Vec<f64>,
}

impl<P: Partitions> Readings for RemoteTerm<'_, P> {
    fn places(&self) -> (&Points, &[f64]) {
        (self.fit.places(), &self.weights)
    }

    fn equations(&self, features: &Features) -> Result<MeanEquations> {
        let rank = features.rank();
        let question = OnBasis { others: self.others.clone(), term: self.term, basis: features.basis() };
        let mut sums =
            self.fit.partitions.sum(&Pass(Question::MeanOnBasis(question)))?.numbers(rank * (rank + 1))?;
        sums.iter_mut().for_each(|sum| *sum /= self.fit.census.fields as f64);
        let loads = sums.split_off(rank * rank);
        Ok((MatRef::from_column_major_slice(&sums, rank, rank).to_owned(), loads))
    }

    fn pooled(&self) -> Option<&Pooled> {
        None
    }
}

impl<'a, P: Partitions> MeanByPasses<'a, P> {
    pub fn new(
        partitions: &'a P,
        census: &'a Census,
        plan: &MeanPlan,
        settings: &'a Settings,
    ) -> Result<Self> {
        let layout = ByPlace { terms: plan.terms.len(), offset: plan.offset, keys: census.keys() };
        let places = census.sketch.place_count();
        let repeat = LEAST_VISITS * places <= census.samples as f64
            && settings.fits(places * (layout.width() as f64 + PER_PLACE));
        settings.monitor.report("fitting the mean", 0.0)?;
        let pool = || partitions.sum(&Pass(Question::MeanByPlace(layout.clone())))?.places(layout.width());
        let table = (repeat || census.sketch.is_whole()).then(pool).transpose()?;
        let weights = match &table {
            Some(table) => (0..table.len())
                .map(|place| table.row(place)[layout.product(0, 0)] / census.fields as f64)
                .collect(),
            None => census.sketch.weights(),
        };
        Ok(Self { partitions, census, settings, layout, table, weights })
    }

    /// Every place, if places repeat.
    pub fn listed_places(&self) -> Option<&Points> {
        self.table.as_ref().map(|table| &table.places)
    }

    /// Those, or else some that stand for all.
    pub fn places(&self) -> &Points {
        self.listed_places().unwrap_or(self.census.sketch.places())
    }

    /// What a term is fitted to, given the mean so far and the values of its terms at the places.
    fn readings(&'a self, term: usize, mean: &Mean, fitted: &Mat<f64>) -> Box<dyn Readings + 'a> {
        let fields = self.census.fields as f64;
        let Some(table) = &self.table else {
            let mut others = mean.clone();
            others.terms.get_mut(term).into_iter().for_each(|own| own.field.coefficients.fill(0.0));
            let mean_square = self.census.wave_products[term * (self.layout.terms + 1)] / fields;
            let weights = self.weights.iter().map(|weight| weight * mean_square).collect();
            return Box::new(RemoteTerm { fit: self, others, term, weights });
        };
        // The load of the partial residuals is Σ b_j·y − Σ_{k≠j} (Σ b_j·b_k)·f_k.
        let sums = |place: usize| {
            let row = table.row(place);
            let others = (0..self.layout.terms).filter(|&k| k != term);
            let explained: f64 = others.map(|k| row[self.layout.product(term, k)] * fitted[(place, k)]).sum();
            [
                row[self.layout.product(term, term)] / fields,
                (row[self.layout.load(term)] - explained) / fields,
            ]
        };
        Box::new(Pooled::of_sums(&table.places, &(0..table.len()).map(sums).collect::<Vec<_>>()))
    }

    /// The splines, refitted in turn until none moves.
    pub fn smooth_part(&'a self, plan: &MeanPlan) -> Result<Mean> {
        let mut mean = Mean::zero(self.census.dimension());
        mean.offset = plan.offset;
        let mut fitted = Mat::zeros(self.weights.len(), plan.terms.len());
        for sweep in 0.. {
            let mut moved = 0.0;
            for (index, (smoother, chosen)) in plan.terms.iter().enumerate() {
                self.settings.monitor.pulse()?;
                let previous = mean.terms.get(index);
                let mut summary = previous.map_or(chosen, |term| &term.summary).clone();
                let readings = self.readings(index, &mean, &fitted);
                let start = previous.map(|term| &term.field);
                let field =
                    solve::term(smoother, &mut summary, plan.reach, &*readings, start, self.settings)?;
                if plan.terms.len() > 1 {
                    let values = field.values(self.places())?;
                    let steps: Vec<f64> =
                        (values.col(0) - fitted.col(index)).iter().map(|step| step * step).collect();
                    // A harmonic's wave has a mean square of a half.
                    moved += dense::dot(&steps, &self.weights) * if index == 0 { 0.0 } else { 0.5 };
                    fitted.col_mut(index).copy_from(values.col(0));
                }
                let replaced = index..mean.terms.len().min(index + 1);
                mean.terms.splice(replaced, [Term { smoother: smoother.clone(), field, summary }]);
            }
            if has_settled(sweep, moved.sqrt() / self.census.unit(plan.offset), self.settings)? {
                break;
            }
        }
        Ok(mean)
    }

    pub fn fine_part(&self, smooth: &Mean) -> Result<Option<Fine>> {
        let half = |place: usize| match self.table.as_ref().map(|table| table.row(place)) {
            Some(row) => {
                (!is_station((row[0] + row[1]) as usize, self.census.fields)).then_some(row[1] > row[0])
            }
            None => Some(place % 2 == 1),
        };
        let halves: Vec<Option<bool>> = (0..self.weights.len()).map(half).collect();
        let unit = self.census.unit(smooth.offset);
        let keys = self.table.is_none().then(|| self.census.keys());
        let monitor = &self.settings.monitor;
        crate::mean::fine::fit::fit_to_sums(
            self.places(),
            &halves,
            unit,
            smooth.terms.len(),
            None,
            monitor,
            |network, term, fitted| {
                let question = OnNetwork {
                    smooth: smooth.clone(),
                    unit,
                    network: network.clone(),
                    term,
                    fitted: fitted.to_vec(),
                    keys: keys.clone(),
                };
                self.partitions.sum(&Pass(Question::MeanOnNetwork(question)))?.numbers(network.sum_count())
            },
        )
    }

    pub fn mean(&'a self, plan: &MeanPlan) -> Result<Mean> {
        let mut mean = self.smooth_part(plan)?;
        if plan.reach == Reach::Smooth && self.census.fields > 1 {
            mean.fine = self.fine_part(&mean)?;
        }
        Ok(mean)
    }
}
