//! The derivatives of Σ W ∘ (covariance + noise) over the [pairs](super::pairs) of some sites, for a symmetric W.
//!
//! The sums run over the pairs below the diagonal and half of those on it, so each is half of the whole.

use std::array::from_fn;
use std::cell::RefCell;

use faer::Mat;
use rkhs_solve::dense::add_scaled;

use super::ellipse::{self, Ellipse, Matrix3};
use super::local::*;
use super::mixing::{MOST_VARIABLES, Mixing, Square};
use super::pairs::{BATCH, FrameGroup, Gap, Metric, RungTerm, SitePairs};
use crate::condition::sites::TIME;
use crate::lanes::{Lanes, Wide, on_lanes};
use crate::strips::{HEIGHT, Strips};

/// Sites nearer than this count as one place, where a rough shape has no derivative by the distance.
const SAME_PLACE: f64 = 1e-10;

/// How much the pairs in a column count: above the diagonal, on it, and below.
const COUNTED: [f64; 2 * HEIGHT + 1] = [0., 0., 0., 0., 0., 0., 0., 0., 0.5, 1., 1., 1., 1., 1., 1., 1., 1.];

/// The derivatives by [`Local::scalars`], and by each function from [`SIZE`] on with a column for each site.
pub(crate) struct Gradient {
    pub scalars: Vec<f64>,
    pub functions: Mat<f64>,
}

/// The derivatives at some pairs: by the log of their covariance, by their levels, and by less of their distance.
#[derive(Clone, Copy)]
struct PairSlopes<S: Wide> {
    whole: Lanes<S>,
    levels: [Lanes<S>; 2],
    nearness: Lanes<S>,
}

/// A site's sums over the others, with A the derivative by the log of the covariance and Q that by q = dᵀS⁻¹d:
/// Q·S⁻¹d in three, ½·A·S⁻¹ + Q·S⁻¹d·dᵀS⁻¹ in six, ½·A, and the derivatives by its two levels.
type SiteSums<T> = [T; 12];

/// The sums over all the pairs for one group of fields.
struct GroupSums {
    /// For each field: by its log variance, its log range, less of its rate and its power, then by the shape's c₁ to c₄.
    terms: Vec<[f64; 8]>,
    /// For each field, by the covariance of each two variables.
    entries: Vec<Square>,
    bend: f64,
    sites: Vec<SiteSums<f64>>,
}

impl RungTerm {
    /// Adds one field's part at some pairs, from W times its term without the polynomial.
    #[inline(always)]
    fn differentiate<S: Wide>(
        &self,
        (gap, mut raised): (&Gap<S>, Lanes<S>),
        [shape, fall]: [&[f64; 5]; 2],
        slopes: &mut PairSlopes<S>,
        sums: &mut [Lanes<S>; 8],
    ) {
        let x = gap.distance * self.sharpness;
        let (mut by_log, mut by_less) = (raised, raised * fall[0]);
        for k in 1..5 {
            raised = raised * x;
            sums[3 + k] += raised;
            (by_log, by_less) =
                (by_log.plus(raised, x.like(shape[k])), by_less.plus(raised, x.like(fall[k])));
        }
        let level = self.level & 1;
        sums[0] += by_log;
        sums[1] = sums[1].plus(by_less, x);
        sums[2] = sums[2].plus(by_log, gap.lag);
        sums[3] = sums[3].plus(by_log, gap.levels[level]);
        slopes.whole += by_log;
        slopes.levels[level] = slopes.levels[level].plus(by_log, x.like(self.power));
        slopes.nearness = slopes.nearness.plus(by_less, x.like(self.sharpness));
    }
}

impl<S: Wide> PairSlopes<S> {
    /// What some pairs add to the sums of their rows' sites. From the column's side, d has the other sign.
    #[inline(always)]
    fn of_sites(&self, gap: &Gap<S>, (inverse, [x, y, z]): &Metric<S>) -> SiteSums<Lanes<S>> {
        let q = (self.nearness * -0.5 / gap.distance).where_over(gap.distance, SAME_PLACE);
        let (half, [qx, qy, qz]) = (self.whole * 0.5, [q * *x, q * *y, q * *z]);
        let [a, b, c, d, e, f] = [qx * *x, qy * *y, qz * *z, qx * *y, qx * *z, qy * *z];
        let mut parts = [qx, qy, qz, a, b, c, d, e, f, half, self.levels[0], self.levels[1]];
        for (part, &entry) in parts[3..].iter_mut().zip(inverse) {
            *part = part.plus(half, entry);
        }
        parts
    }
}

impl<'a> SitePairs<'a> {
    #[inline(always)]
    fn sums<S: Wide>(&self, simd: S, group: &FrameGroup<'a>, slope: &Strips, with_sites: bool) -> GroupSums {
        let (numbers, variables) =
            (self.numbers(group), self.local.variables(self.table).unwrap_or_default());
        let (size, count, zero) = (self.table.len(), Lanes::<S>::COUNT, Lanes::splat(simd, 0.0));
        let (others, kept) =
            (numbers.each(0..size), group.tails.as_ref().map(RefCell::take).unwrap_or_default());
        let (mut kept, mut of_columns) = (&kept[..], vec![[zero; 12]; usize::from(with_sites) * size]);
        // The derivative of p·exp(−x) is −(p − p′)·exp(−x).
        let fall =
            from_fn(|k| self.shape[k] - self.shape.get(k + 1).map_or(0.0, |next| (k + 1) as f64 * next));
        let mut terms = vec![[zero; 8]; group.terms.len()];
        let mut entries = vec![Square::default(); if variables.is_empty() { 0 } else { terms.len() }];
        let (mut bend, mut sites) = (zero, vec![[0.0; 12]; size.next_multiple_of(HEIGHT)]);
        let (mut gaps, mut metrics) = ([Gap::filled(zero); BATCH], [([zero; 6], [zero; 3]); BATCH]);
        let mut tails = [zero; BATCH];
        for first in (0..size).step_by(count) {
            let (own, end, mut of_rows) = (numbers.lanes(simd, first), size.min(first + count), [zero; 12]);
            for start in (0..end).step_by(BATCH) {
                let gaps = &mut gaps[..BATCH.min(end - start)];
                let mut slopes = [PairSlopes { whole: zero, levels: [zero; 2], nearness: zero }; BATCH];
                for ((gap, metric), j) in gaps.iter_mut().zip(&mut metrics).zip(start..) {
                    (*gap, *metric) = self.gap(simd, (first, &own), (j, &others[j]));
                    let counted =
                        Lanes::load(simd, &COUNTED[(HEIGHT + first).saturating_sub(j).min(HEIGHT + 1)..]);
                    gap.weight = gap.weight
                        * (counted * Lanes::load(simd, &slope.strip(first)[j].0[first % HEIGHT..]));
                }
                for (index, term) in group.terms.iter().enumerate() {
                    for tail in &mut tails[..gaps.len()] {
                        (*tail, kept) = (Lanes::load(simd, &kept[..count]), &kept[count..]);
                    }
                    if let Some(mixed) = self.mixed(simd, term, first) {
                        let mut by_entry = [zero; MOST_VARIABLES];
                        for ((gap, tail), &variable) in gaps.iter().zip(&mut tails).zip(&variables[start..]) {
                            by_entry[variable as usize] +=
                                gap.weight * *tail * gap.distance.quartic(&term.polynomial);
                            *tail = *tail * mixed[variable as usize];
                        }
                        for (other, by_entry) in by_entry.iter().enumerate() {
                            for (&own, sum) in variables[first..].iter().zip(by_entry.numbers()) {
                                entries[index][own as usize][other] += 2.0 * sum;
                            }
                        }
                    }
                    let mut sums = terms[index];
                    for ((gap, slopes), &tail) in gaps.iter().zip(&mut slopes).zip(&tails) {
                        term.differentiate((gap, gap.weight * tail), [&self.shape, &fall], slopes, &mut sums);
                    }
                    terms[index] = sums;
                }
                for (((gap, slopes), metric), j) in gaps.iter().zip(&slopes).zip(&metrics).zip(start..) {
                    // The log of f = 1 − b·d²/2 changes with the log of b by 1 − 1/f.
                    bend += slopes.whole - slopes.whole / gap.bent;
                    if with_sites {
                        let (parts, of_column) = (slopes.of_sites(gap, metric), &mut of_columns[j]);
                        for k in 0..parts.len() {
                            of_rows[k] += parts[k];
                            of_column[k] += parts[k];
                        }
                    }
                }
            }
            for (k, of_rows) in of_rows.iter().enumerate() {
                sites[first..].iter_mut().zip(of_rows.numbers()).for_each(|(site, sum)| site[k] += sum);
            }
        }
        for (site, of_column) in sites.iter_mut().zip(&of_columns) {
            for (k, (sum, lanes)) in site.iter_mut().zip(of_column).enumerate() {
                *sum += if k < 3 { -lanes.sum() } else { lanes.sum() };
            }
        }
        let total = |lanes: &Lanes<S>| 2.0 * lanes.numbers().iter().sum::<f64>();
        let terms = terms.iter().map(|sums| sums.each_ref().map(total)).collect();
        GroupSums { terms, entries, bend: total(&bend), sites }
    }

    /// From the lower triangle of W, once [`SitePairs::for_gradient`] has given that of the covariance. The derivatives by
    /// the functions are left out unless those are given, with a column for each site.
    pub fn gradient(&self, slope: &Strips, functions: Option<&Mat<f64>>) -> Gradient {
        let (local, sites) = (self.local, self.table.len());
        let (first_noise, count) =
            (of_rung(local.rungs.len()).start, local.joint.as_ref().map_or(0, |own| own.noises.len()));
        let first_mixing = first_noise + count;
        let mut found = Gradient {
            scalars: vec![0.0; first_mixing + count.min(1) * local.rungs.len() * Mixing::SCALARS],
            functions: Mat::zeros(FIRST_MODE - SIZE, sites),
        };
        let (mut by_coefficient, mut by_ellipse) = ([0.0; 4], vec![[0.0; 6]; sites]);
        for group in &self.groups {
            let with_sites = functions.is_some() || group.is_turning;
            let sums = on_lanes!(|simd| self.sums(simd, group, slope, with_sites));
            for (position, (term, own)) in group.terms.iter().zip(&sums.terms).enumerate() {
                let mixing = local.rungs[term.index].mixing;
                let by_log_sd = if mixing.is_some() { 0.0 } else { 2.0 * own[0] };
                found.scalars[of_rung(term.index)].copy_from_slice(&[
                    by_log_sd,
                    own[1],
                    -term.rate * own[2],
                    own[3],
                ]);
                add_scaled(&mut by_coefficient, 1.0, &own[4..]);
                if let Some(mixing) = mixing {
                    found.scalars[first_mixing + term.index * Mixing::SCALARS..][..Mixing::SCALARS]
                        .copy_from_slice(&mixing.gradient(&sums.entries[position]));
                }
            }
            // The log of b changes with the log odds of 2b by 1 − 2b.
            found.scalars[BEND] += sums.bend * (1.0 - 2.0 * local.shape.bend());
            let times = self.table.column(TIME);
            let mut turn = local.turn(0.0);
            for (site, own) in sums.sites.iter().enumerate().take(if with_sites { sites } else { 0 }) {
                add_scaled(found.functions.col_as_slice_mut(site), 2.0, &[own[10] + own[11], own[11]]);
                if local.has_ellipses {
                    // By the place it is 4·Σ Q·S⁻¹d, and by the ellipse Σ ½·A·(Σ_u⁻¹ − S⁻¹) − Q·S⁻¹d·dᵀS⁻¹.
                    let inverse = ellipse::inverse(from_fn(|k| group.frame[(site, 3 + k)])).0;
                    let mut by_matrix = from_fn(|k| own[9] * inverse[k] - own[3 + k]);
                    if group.is_turning {
                        let (pull, slope) = (from_fn(|k| 4.0 * own[k]), ellipse::unpacked(by_matrix));
                        if site == 0 || times[site] != times[site - 1] {
                            turn = local.turn(times[site]);
                        }
                        add_scaled(
                            &mut found.scalars[DRIFT],
                            -times[site],
                            &group.torque(site, pull, slope, turn.1),
                        );
                        if functions.is_some() {
                            by_matrix =
                                ellipse::packed(ellipse::conjugated(ellipse::transposed(turn.0), slope));
                        }
                    }
                    add_scaled(&mut by_ellipse[site], 1.0, &by_matrix);
                }
            }
        }
        found.scalars[SHAPE].copy_from_slice(&local.shape.gradient(by_coefficient));
        for (site, by_ellipse) in by_ellipse.into_iter().enumerate() {
            let by_noise = 2.0 * slope.at(site, site) * (self.table.column(NOISE)[site] - LEAST_NOISE);
            found.scalars
                [local.variables(self.table).map_or(LOG_NOISE, |all| first_noise + all[site] as usize)] +=
                by_noise;
            found.scalars[NOISE_POWER] += by_noise * self.table.column(LEVEL)[site];
            let own = found.functions.col_as_slice_mut(site);
            add_scaled(own, by_noise, &[local.noise_power, 1.0]);
            if let Some(functions) = functions.filter(|_| local.has_ellipses) {
                let place = [0, 1, 2].map(|axis| self.table.column(FRAME + axis)[site]);
                let ellipse = Ellipse::new(&place, &functions.col_as_slice(site)[ELLIPSE..]);
                own[ELLIPSE - SIZE..].copy_from_slice(&ellipse.gradient(by_ellipse));
            }
        }
        found
    }
}

impl FrameGroup<'_> {
    /// The derivative by the vector that has turned a site, from those by its place and its ellipse.
    fn torque(&self, site: usize, pull: [f64; 3], slope: Matrix3, jacobian: Matrix3) -> [f64; 3] {
        let place: [f64; 3] = from_fn(|k| self.frame[(site, k)]);
        let mixed = ellipse::product(ellipse::unpacked(from_fn(|k| self.frame[(site, 3 + k)])), slope);
        // A further small turn about ε changes the loss by ε·(u × pull + 2·axis(Σ·G − G·Σ)).
        let torque = [(1, 2), (2, 0), (0, 1)]
            .map(|(i, j)| place[i] * pull[j] - place[j] * pull[i] + 2.0 * (mixed[i][j] - mixed[j][i]));
        ellipse::apply(ellipse::transposed(jacobian), torque)
    }
}
