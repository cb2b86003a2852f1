//! The covariance of the local fields at pairs of sites.
//!
//! With S the mean of two sites' ellipses, d the chord between them and h their lag (Paciorek and Schervish 2006),
//!
//! C = (1 − b·d²/2) |Σ_u|^¼ |Σ_v|^¼ |S|^−½ Σ_j σ_j² (s_u s_v)^p_j exp(−r_j h) k(x),  x = √(3 dᵀS⁻¹d) / ρ_j.
//!
//! k is a [polynomial](super::shape) times exp(−x). Beside a barrier, dᵀS⁻¹d grows by the squared distance between the
//! sites' [detours](super::barrier). Between two variables, σ_j² is an entry of the field's [mixing](super::mixing).

use std::array::from_fn;
use std::cell::RefCell;
use std::f64::consts::LOG2_E;
use std::ops::Range;

use faer::{Mat, MatRef};

use super::barrier::DETOURS;
use super::local::*;
use super::mixing::MOST_VARIABLES;
use crate::condition::sites::{SiteTable, TIME};
use crate::lanes::{Lanes, Wide, on_lanes};
use crate::strips::HEIGHT;

/// The columns whose distances from some rows are held at once.
pub(super) const BATCH: usize = 16;

/// The local fields at the sites of a table.
pub(crate) struct SitePairs<'a> {
    pub(super) local: &'a Local,
    pub(super) table: &'a SiteTable,
    pub(super) groups: Vec<FrameGroup<'a>>,
    /// b/2, and the coefficients of the shape's polynomial.
    half_bend: f64,
    pub(super) shape: [f64; 5],
}

/// The fields that see the sites in one frame.
pub(super) struct FrameGroup<'a> {
    /// Whether they are the moving ones alone, whose frame turns with the drift.
    pub is_turning: bool,
    pub frame: MatRef<'a, f64>,
    pub terms: Vec<RungTerm>,
    /// For a gradient: the terms' tails, in the order in which the lower triangle was worked out.
    pub tails: Option<RefCell<Vec<f64>>>,
}

/// The constants of one field's term.
pub(super) struct RungTerm {
    /// Its position among the rungs.
    pub index: usize,
    pub sharpness: f64,
    pub rate: f64,
    pub power: f64,
    /// Which of the levels it follows.
    pub level: usize,
    /// The shape's polynomial, in the distance.
    pub polynomial: [f64; 5],
    /// The log of the term to base 2: its constant, and its slopes by distance, lag and level.
    exponent: [f64; 4],
}

/// What a pair needs of one site, or of a site in each lane.
#[derive(Clone, Copy, Default)]
pub(super) struct Site<T> {
    time: T,
    levels: [T; 2],
    weight: T,
    /// Its place as it is and in the group's frame, and half of its ellipse there.
    still: [T; 3],
    place: [T; 3],
    half: [T; 6],
    detours: [T; DETOURS],
}

/// How some sites lie to another.
#[derive(Clone, Copy)]
pub(super) struct Gap<S: Wide> {
    /// √(dᵀS⁻¹d), and the time between them.
    pub distance: Lanes<S>,
    pub lag: Lanes<S>,
    /// The sum of their levels: for most fields, and for a station's own.
    pub levels: [Lanes<S>; 2],
    /// 1 − b·d²/2, and the whole factor before the sum.
    pub bent: Lanes<S>,
    pub weight: Lanes<S>,
}

/// S⁻¹ and S⁻¹d.
pub(super) type Metric<S> = ([Lanes<S>; 6], [Lanes<S>; 3]);

impl<S: Wide> Gap<S> {
    #[inline(always)]
    pub fn filled(zero: Lanes<S>) -> Self {
        Self { distance: zero, lag: zero, levels: [zero; 2], bent: zero, weight: zero }
    }
}

impl RungTerm {
    fn new(index: usize, rung: &Rung, shape: &[f64; 5]) -> Self {
        let (sharpness, rate) = (3f64.sqrt() * (-rung.log_range).exp(), rung.rate());
        let log_variance = if rung.mixing.is_some() { 0.0 } else { 2.0 * rung.log_sd };
        Self {
            index,
            sharpness,
            rate,
            power: rung.power,
            level: usize::from(rung.kind == Persistence::Own),
            polynomial: from_fn(|k| shape[k] * sharpness.powi(k as i32)),
            exponent: [log_variance, -sharpness, -rate, rung.power].map(|x| LOG2_E * x),
        }
    }

    /// The term without its polynomial, at some gaps. Two short loops keep the processor busier than one long one.
    #[inline(always)]
    pub fn tails<S: Wide>(&self, gaps: &[Gap<S>], tails: &mut [Lanes<S>; BATCH]) {
        let [constant, by_distance, by_lag, by_level] = self.exponent;
        for (log, Gap { distance, lag, levels, .. }) in tails.iter_mut().zip(gaps) {
            let part = lag.like(constant).plus(*distance, lag.like(by_distance)).plus(*lag, lag.like(by_lag));
            *log = part.plus(levels[self.level & 1], lag.like(by_level));
        }
        for tail in &mut tails[..gaps.len()] {
            *tail = tail.exp2();
        }
    }
}

impl<'a> SitePairs<'a> {
    pub fn new(local: &'a Local, table: &'a SiteTable) -> Self {
        Self::grouped(local, table, false)
    }

    /// For the lower triangle of the covariance and then its gradient, which with `by_drift` includes the drift's.
    pub fn for_gradient(local: &'a Local, table: &'a SiteTable, by_drift: bool) -> Self {
        let mut pairs = Self::grouped(local, table, by_drift);
        for FrameGroup { terms, tails, .. } in &mut pairs.groups {
            *tails = Some(Vec::with_capacity(terms.len() * (table.len() + HEIGHT).pow(2) / 2).into());
        }
        pairs
    }

    fn grouped(local: &'a Local, table: &'a SiteTable, by_drift: bool) -> Self {
        let [a, b, c, d] = local.shape.coefficients();
        let shape = [1.0, a, b, c, d];
        let (still, is_split) = (table.from(FRAME), by_drift || table.turned.is_some());
        let group = |is_turning: bool| {
            let rungs = local.rungs.iter().enumerate();
            let own = rungs.filter(|(_, rung)| is_turning == (is_split && rung.kind == Persistence::Moving));
            let frame = table.turned.as_ref().filter(|_| is_turning).map_or(still, Mat::as_ref);
            FrameGroup {
                is_turning,
                frame,
                terms: own.map(|(index, rung)| RungTerm::new(index, rung, &shape)).collect(),
                tails: None,
            }
        };
        let groups = [true, false].into_iter().map(group).filter(|group| !group.terms.is_empty()).collect();
        Self { local, table, groups, half_bend: 0.5 * local.shape.bend(), shape }
    }

    /// With several variables, the covariance in one field of those at the sites from `first` on with every variable.
    #[inline(always)]
    pub(super) fn mixed<S: Wide>(
        &self,
        simd: S,
        term: &RungTerm,
        first: usize,
    ) -> Option<[Lanes<S>; MOST_VARIABLES]> {
        let (covariance, variables) =
            (self.table.mixings.get(term.index)?, self.local.variables(self.table)?);
        let (mut found, own) =
            ([Lanes::splat(simd, 0.0); MOST_VARIABLES], Lanes::load(simd, &variables[first..]));
        let count = self.local.joint.as_ref()?.noises.len();
        for (variable, row) in covariance.iter().enumerate().take(count) {
            // 1 in the lanes of this variable.
            let is_own = own.like(1.0).where_over(own.like(1.0) - (own - variable as f64).abs(), 0.5);
            for (found, &entry) in found.iter_mut().zip(&row[..count]) {
                *found = found.plus(is_own, own.like(entry));
            }
        }
        Some(found)
    }

    /// Each of a site's numbers, at all the sites. Those that the model lacks are empty.
    pub(super) fn numbers(&self, group: &FrameGroup<'a>) -> Site<&'a [f64]> {
        let (local, table) = (self.local, self.table);
        let of_frame = |k: usize| group.frame.col(k).try_as_col_major().map_or(&[][..], |own| own.as_slice());
        Site {
            time: table.column(TIME),
            levels: [LEVEL, OWN_LEVEL].map(|index| table.column(index)),
            weight: table.column(WEIGHT),
            still: from_fn(|k| if k < table.axes { table.column(FRAME + k) } else { &[] }),
            place: from_fn(|k| if k < table.axes { of_frame(k) } else { &[] }),
            half: from_fn(|k| if local.has_ellipses { of_frame(3 + k) } else { &[] }),
            detours: from_fn(|k| if local.barrier.is_some() { table.column(DETOUR + k) } else { &[] }),
        }
    }

    /// How the sites from `first` on, which are `own`, lie to the site at `index`, which is `other`.
    #[inline(always)]
    pub(super) fn gap<S: Wide>(
        &self,
        simd: S,
        (first, own): (usize, &Site<Lanes<S>>),
        (index, other): (usize, &Site<f64>),
    ) -> (Gap<S>, Metric<S>) {
        let zero = Lanes::splat(simd, 0.0);
        let mut chord = zero;
        for k in 0..3 {
            let step = own.still[k] - other.still[k];
            chord = chord.plus(step, step);
        }
        for axis in 3..self.table.axes {
            let all = self.table.column(FRAME + axis);
            let step = Lanes::load(simd, &all[first..]) - all[index];
            chord = chord.plus(step, step);
        }
        let bent = zero.like(1.0).less(chord, zero.like(self.half_bend));
        let [x, y, z] =
            [own.place[0] - other.place[0], own.place[1] - other.place[1], own.place[2] - other.place[2]];
        let (mut weight, mut metric) = (bent, ([zero; 6], [zero; 3]));
        let mut square = if self.table.axes > 3 { chord } else { (x * x).plus(y, y).plus(z, z) };
        if self.local.has_ellipses {
            let mut mean = own.half;
            for (mean, &half) in mean.iter_mut().zip(&other.half) {
                *mean = *mean + half;
            }
            // S⁻¹ is the matrix of cofactors over |S|.
            let [a, b, c, d, e, f] = mean;
            let cofactors = [
                (b * c).less(f, f),
                (a * c).less(e, e),
                (a * b).less(d, d),
                (e * f).less(c, d),
                (d * f).less(b, e),
                (d * e).less(a, f),
            ];
            let reciprocal = zero.like(1.0) / (a * cofactors[0]).plus(d, cofactors[3]).plus(e, cofactors[4]);
            let [a, b, c, d, e, f] = cofactors;
            let pulled =
                [(a * x).plus(d, y).plus(e, z), (d * x).plus(b, y).plus(f, z), (e * x).plus(f, y).plus(c, z)];
            square = ((x * pulled[0]).plus(y, pulled[1]).plus(z, pulled[2]) * reciprocal).abs();
            weight = own.weight * other.weight * bent * reciprocal.sqrt();
            for (entry, cofactor) in metric.0.iter_mut().zip(cofactors) {
                *entry = cofactor * reciprocal;
            }
            metric.1 = [pulled[0] * reciprocal, pulled[1] * reciprocal, pulled[2] * reciprocal];
        }
        if self.local.barrier.is_some() {
            for (&own, &other) in own.detours.iter().zip(&other.detours) {
                square = square.plus(own - other, own - other);
            }
        }
        let levels = [own.levels[0] + other.levels[0], own.levels[1] + other.levels[1]];
        (Gap { distance: square.sqrt(), lag: (own.time - other.time).abs(), levels, bent, weight }, metric)
    }

    /// Adds the covariance between some sites and others to a matrix of that shape. With `is_lower`, the pairs far
    /// above the table's diagonal are left out.
    pub fn add_to(&self, matrix: &mut Mat<f64>, rows: Range<usize>, columns: Range<usize>, is_lower: bool) {
        for group in &self.groups {
            on_lanes!(|simd| self.add_group(simd, group, matrix, [&rows, &columns], is_lower));
        }
    }

    #[inline(always)]
    fn add_group<S: Wide>(
        &self,
        simd: S,
        group: &FrameGroup<'a>,
        matrix: &mut Mat<f64>,
        [rows, columns]: [&Range<usize>; 2],
        is_lower: bool,
    ) {
        let (numbers, variables) =
            (self.numbers(group), self.local.variables(self.table).unwrap_or_default());
        let (others, mut kept) =
            (numbers.each(columns.clone()), group.tails.as_ref().map(RefCell::borrow_mut));
        let zero = Lanes::splat(simd, 0.0);
        let (mut gaps, mut tails) = ([Gap::filled(zero); BATCH], [zero; BATCH]);
        for first in rows.clone().step_by(Lanes::<S>::COUNT) {
            let own = numbers.lanes(simd, first);
            let end = if is_lower { columns.end.min(first + Lanes::<S>::COUNT) } else { columns.end };
            for start in (columns.start..end).step_by(BATCH) {
                let (gaps, mut sums) = (&mut gaps[..BATCH.min(end - start)], [zero; BATCH]);
                for (gap, j) in gaps.iter_mut().zip(start..) {
                    *gap = self.gap(simd, (first, &own), (j, &others[j - columns.start])).0;
                }

                for term in &group.terms {
                    term.tails(gaps, &mut tails);
                    if let Some(kept) = &mut kept {
                        tails[..gaps.len()].iter().for_each(|tail| kept.extend_from_slice(tail.numbers()));
                    }
                    if let Some(mixed) = self.mixed(simd, term, first) {
                        for (tail, &variable) in tails.iter_mut().zip(&variables[start..]) {
                            *tail = *tail * mixed[usize::from(variable as u8)];
                        }
                    }
                    for ((sum, gap), &tail) in sums.iter_mut().zip(&*gaps).zip(&tails) {
                        *sum = sum.plus(tail, gap.distance.quartic(&term.polynomial));
                    }
                }
                for ((&sum, gap), j) in sums.iter().zip(&*gaps).zip(start - columns.start..) {
                    (sum * gap.weight).add_to(&mut matrix.col_as_slice_mut(j)[first - rows.start..]);
                }
            }
        }
    }
}

impl Site<&[f64]> {
    /// Some of the sites, one by one.
    pub fn each(&self, range: Range<usize>) -> Vec<Site<f64>> {
        fn set(sites: &mut [Site<f64>], all: &[f64], first: usize, put: impl Fn(&mut Site<f64>, f64)) {
            sites.iter_mut().zip(all.get(first..).unwrap_or_default()).for_each(|(site, &x)| put(site, x));
        }
        let (mut sites, first) = (vec![Site::default(); range.len()], range.start);
        set(&mut sites, self.time, first, |site, x| site.time = x);
        set(&mut sites, self.weight, first, |site, x| site.weight = x);
        (0..2).for_each(|k| set(&mut sites, self.levels[k], first, |site, x| site.levels[k] = x));
        (0..3).for_each(|k| set(&mut sites, self.still[k], first, |site, x| site.still[k] = x));
        (0..3).for_each(|k| set(&mut sites, self.place[k], first, |site, x| site.place[k] = x));
        (0..6).for_each(|k| set(&mut sites, self.half[k], first, |site, x| site.half[k] = 0.5 * x));
        (0..DETOURS).for_each(|k| set(&mut sites, self.detours[k], first, |site, x| site.detours[k] = x));
        sites
    }

    /// The sites from one on. Lanes beyond the last have zeros.
    #[inline(always)]
    pub fn lanes<S: Wide>(&self, simd: S, first: usize) -> Site<Lanes<S>> {
        let [time, weight] = loaded(simd, &[self.time, self.weight], first, 1.0);
        Site {
            time,
            weight,
            levels: loaded(simd, &self.levels, first, 1.0),
            still: loaded(simd, &self.still, first, 1.0),
            place: loaded(simd, &self.place, first, 1.0),
            half: loaded(simd, &self.half, first, 0.5),
            detours: loaded(simd, &self.detours, first, 1.0),
        }
    }
}

#[inline(always)]
fn loaded<S: Wide, const N: usize>(simd: S, all: &[&[f64]; N], first: usize, factor: f64) -> [Lanes<S>; N] {
    let mut found = [Lanes::splat(simd, 0.0); N];
    for (found, all) in found.iter_mut().zip(all) {
        if !all.is_empty() {
            *found = Lanes::load(simd, &all[first..]) * factor;
        }
    }
    found
}
