//! The covariance of the local fields at pairs of sites, and its derivatives.
//!
//! With S the mean of two sites' ellipses, d the chord between them and h their lag (Paciorek and Schervish 2006),
//!
//! C = (1 − b·d²/2) |Σ_u|^¼ |Σ_v|^¼ |S|^−½ Σ_j σ_j² (s_u s_v)^p_j exp(−r_j h) k(x),  x = √(3 dᵀS⁻¹d) / ρ_j.
//!
//! k is a [polynomial](super::shape) times exp(−x). Beside a barrier, dᵀS⁻¹d grows by the squared distance between the
//! sites' [detours](super::barrier). Between two variables, σ_j² is an entry of the field's [mixing](super::mixing).

use std::array::from_fn;
use std::ops::Range;

use faer::{Mat, MatRef};
use rkhs_solve::dense::{add_scaled, dot};
use sph_operators::decay;

use super::ellipse::{self, Ellipse, Matrix3};
use super::local::*;
use super::mixing::{MOST_VARIABLES, Mixing, Square};
use super::shape::{fall, polynomial};
use crate::condition::sites::{SiteTable, TIME};
use crate::vectorised;

/// The most sites for which derivatives are taken at once. They are summed in arrays of this length.
pub(crate) const MOST_SITES: usize = 64;

/// Some rows of each of some columns of a table's matrix, column after column.
pub(crate) struct SitePairs<'a> {
    local: &'a Local,
    table: &'a SiteTable,
    columns: Vec<(usize, Range<usize>)>,
    /// The time between the two sites, and the sum of their levels: for most fields, and for a station's own.
    lag: Vec<f64>,
    levels: [Vec<f64>; 2],
    /// The factor 1 − b·d²/2.
    bent: Vec<f64>,
    /// With several variables, the position of the two sites' among the entries of a [`Square`].
    entries: Vec<u8>,
    groups: Vec<FrameGroup<'a>>,
}

/// The fields that see the sites in one frame.
struct FrameGroup<'a> {
    /// Whether it has the fields that move, and the others.
    holds: [bool; 2],
    frame: MatRef<'a, f64>,
    /// √(dᵀS⁻¹d), and the factor before the sum.
    distance: Vec<f64>,
    weight: Vec<f64>,
}

/// The derivatives of a loss: by [`Local::scalars`], and by each function from [`SIZE`] on with a column for each site.
pub(crate) struct Gradient {
    pub scalars: Vec<f64>,
    pub functions: Mat<f64>,
}

/// The nine columns of a frame on S², at some sites.
fn slices<'a>(frame: MatRef<'a, f64>, sites: &Range<usize>) -> [&'a [f64]; 9] {
    from_fn(|k| &column(frame, k)[sites.clone()])
}

fn column(matrix: MatRef<'_, f64>, index: usize) -> &[f64] {
    matrix.col(index).try_as_col_major().map_or(&[], |column| column.as_slice())
}

/// For each pair, the squared distance between the two sites in some of their numbers.
fn squared_distances(
    table: &SiteTable,
    columns: &[(usize, Range<usize>)],
    numbers: Range<usize>,
) -> Vec<f64> {
    let mut squares = vec![0.0; columns.iter().map(|(_, rows)| rows.len()).sum()];
    vectorised! {
        for all in numbers.map(|index| table.column(index)) {
            let mut first = 0;
            for (j, rows) in columns {
                let own = all[*j];
                squares[first..].iter_mut().zip(&all[rows.clone()]).for_each(|(sum, x)| *sum += (x - own) * (x - own));
                first += rows.len();
            }
        }
    }
    squares
}

/// For site i of some frames and one other site: S⁻¹, 1/|S|, S⁻¹d and dᵀS⁻¹d.
#[inline(always)]
fn metric(all: &[&[f64]; 9], i: usize, other: &[f64; 9]) -> ([f64; 6], f64, [f64; 3], f64) {
    let mean = [
        0.5 * (all[3][i] + other[3]),
        0.5 * (all[4][i] + other[4]),
        0.5 * (all[5][i] + other[5]),
        0.5 * (all[6][i] + other[6]),
        0.5 * (all[7][i] + other[7]),
        0.5 * (all[8][i] + other[8]),
    ];
    let (inverse, reciprocal) = ellipse::inverse(mean);
    let [a, b, c, d, e, f] = inverse;
    let (x, y, z) = (all[0][i] - other[0], all[1][i] - other[1], all[2][i] - other[2]);
    let solved = [a * x + d * y + e * z, d * x + b * y + f * z, e * x + f * y + c * z];
    (inverse, reciprocal, solved, x * solved[0] + y * solved[1] + z * solved[2])
}

/// The constants of one field's term.
#[derive(Clone, Copy)]
struct RungTerm {
    sharpness: f64,
    rate: f64,
    log_variance: f64,
    power: f64,
    /// Which of the levels it follows.
    level: usize,
}

impl RungTerm {
    fn new(rung: &Rung) -> Self {
        let sharpness = 3f64.sqrt() * (-rung.log_range).exp();
        Self {
            sharpness,
            rate: rung.rate(),
            log_variance: if rung.mixing.is_some() { 0.0 } else { 2.0 * rung.log_sd },
            power: rung.power,
            level: usize::from(rung.kind == Persistence::Own),
        }
    }

    /// x, and the term without its polynomial.
    #[inline(always)]
    fn at(self, distance: f64, lag: f64, level: f64) -> (f64, f64) {
        let x = self.sharpness * distance;
        (x, decay(x + self.rate * lag - self.log_variance - self.power * level))
    }
}

impl FrameGroup<'_> {
    fn has(&self, rung: &Rung) -> bool {
        self.holds[usize::from(rung.kind != Persistence::Moving)]
    }
}

impl<'a> SitePairs<'a> {
    /// With `by_drift`, the derivatives will include the drift's.
    pub fn new(
        local: &'a Local,
        table: &'a SiteTable,
        columns: Vec<(usize, Range<usize>)>,
        by_drift: bool,
    ) -> Self {
        let count = columns.iter().map(|(_, rows)| rows.len()).sum();
        let sums = |index: usize, sign: f64| {
            let (all, mut found) = (table.column(index), Vec::with_capacity(count));
            for (j, rows) in &columns {
                let own = sign * all[*j];
                found.extend(all[rows.clone()].iter().map(|x| x + own));
            }
            found
        };
        let has_own = local.rungs.iter().any(|rung| rung.kind == Persistence::Own);
        let lag = sums(TIME, -1.0).into_iter().map(f64::abs).collect();
        let levels = [sums(LEVEL, 1.0), if has_own { sums(OWN_LEVEL, 1.0) } else { Vec::new() }];
        let (mut bent, half) =
            (squared_distances(table, &columns, FRAME..FRAME + table.axes), 0.5 * local.shape.bend());
        bent.iter_mut().for_each(|square| *square = 1.0 - half * *square);
        let detours =
            local.barrier.as_ref().map(|_| squared_distances(table, &columns, DETOUR..local.frame_end(2)));
        let mut entries = Vec::new();
        if let Some(all) = local.variables(table) {
            for (j, rows) in &columns {
                entries.extend(
                    all[rows.clone()].iter().map(|own| (MOST_VARIABLES as f64 * own + all[*j]) as u8),
                );
            }
        }
        let mut pairs = Self { local, table, columns, lag, levels, bent, entries, groups: Vec::new() };
        let still = table.from(FRAME);
        let frames = match table.turned.is_some() || by_drift {
            true => vec![
                ([true, false], table.turned.as_ref().map_or(still, Mat::as_ref)),
                ([false, true], still),
            ],
            false => vec![([true, true], still)],
        };
        for (holds, frame) in frames {
            let mut group = FrameGroup { holds, frame, distance: Vec::new(), weight: Vec::new() };
            if local.rungs.iter().any(|rung| group.has(rung)) {
                pairs.measure(&mut group);
                group.weight.iter_mut().zip(&pairs.bent).for_each(|(weight, bent)| *weight *= bent);
                for (distance, square) in group.distance.iter_mut().zip(detours.iter().flatten()) {
                    *distance = (*distance * *distance + square).sqrt();
                }
                pairs.groups.push(group);
            }
        }
        pairs
    }

    /// The pairs on and below the diagonal.
    pub fn lower(local: &'a Local, table: &'a SiteTable, by_drift: bool) -> Self {
        Self::new(local, table, (0..table.len()).map(|j| (j, j..table.len())).collect(), by_drift)
    }

    fn measure(&self, group: &mut FrameGroup) {
        let weights = self.table.column(WEIGHT);
        group.distance.reserve(self.lag.len());
        group.weight.reserve(self.lag.len());
        let (mut distance, mut weight) = ([0.0; MOST_SITES], [1.0; MOST_SITES]);
        for (j, rows) in &self.columns {
            for first in rows.clone().step_by(MOST_SITES) {
                let rows = first..rows.end.min(first + MOST_SITES);
                let count = rows.len().min(MOST_SITES);
                if self.local.has_ellipses {
                    let (all, other) = (slices(group.frame, &rows), from_fn(|k| group.frame[(*j, k)]));
                    let (own, weights) = (weights[*j], &weights[rows]);
                    vectorised! {
                        let all = fitted(&all, count);
                        let weights = &weights[..count];
                        for i in 0..count {
                            let (_, reciprocal, _, square) = metric(&all, i, &other);
                            distance[i] = square.abs().sqrt();
                            weight[i] = own * weights[i] * reciprocal.sqrt();
                        }
                    }
                } else {
                    vectorised! {
                        distance[..count].fill(0.0);
                        for axis in 0..self.table.axes {
                            let all = column(group.frame, axis);
                            let own = all[*j];
                            distance.iter_mut().zip(&all[rows.clone()]).for_each(|(sum, x)| *sum += (x - own) * (x - own));
                        }
                        distance[..count].iter_mut().for_each(|square| *square = square.sqrt());
                    }
                }
                group.distance.extend_from_slice(&distance[..count]);
                group.weight.extend_from_slice(&weight[..count]);
            }
        }
    }

    /// A number for each pair, times the covariance of its two variables.
    fn mixed(&self, mixing: &Mixing, mut numbers: Vec<f64>) -> Vec<f64> {
        let covariance = mixing.covariance();
        numbers
            .iter_mut()
            .zip(&self.entries)
            .for_each(|(x, &at)| *x *= covariance.as_flattened()[usize::from(at)]);
        numbers
    }

    /// Adds the covariance to a matrix whose corner is the pair `corner`.
    pub fn add_to(&self, matrix: &mut Mat<f64>, corner: (usize, usize)) {
        let size = self.lag.len();
        let shape = self.local.shape.coefficients();
        let mut values = vec![0.0; size];
        for group in &self.groups {
            for rung in self.local.rungs.iter().filter(|rung| group.has(rung)) {
                let (term, mixed) =
                    (RungTerm::new(rung), rung.mixing.map(|own| self.mixed(&own, group.weight.clone())));
                vectorised! {
                    let (distance, weight) = (&group.distance[..size], &mixed.as_ref().unwrap_or(&group.weight)[..size]);
                    let (lag, level, values) = (&self.lag[..size], &self.levels[term.level][..size], &mut values[..size]);
                    for i in 0..size {
                        let (x, tail) = term.at(distance[i], lag[i], level[i]);
                        values[i] += weight[i] * tail * polynomial(shape, x);
                    }
                }
            }
        }
        let mut rest = &values[..];
        for (j, rows) in &self.columns {
            let own;
            (own, rest) = rest.split_at(rows.len());
            add_scaled(&mut matrix.col_as_slice_mut(j - corner.1)[rows.start - corner.0..], 1.0, own);
        }
    }

    /// The symmetric matrix with these entries at the lower pairs.
    fn symmetric(&self, entries: &[f64]) -> Vec<[f64; MOST_SITES]> {
        let mut matrix = vec![[0.0; MOST_SITES]; self.table.len()];
        let mut entries = entries.iter();
        for (j, rows) in &self.columns {
            for (i, &entry) in rows.clone().zip(&mut entries) {
                // A pair off the diagonal has stood for both of its entries.
                let entry = if i == *j { entry } else { 0.5 * entry };
                (matrix[i][*j], matrix[*j][i]) = (entry, entry);
            }
        }
        matrix
    }

    /// For the lower pairs, the derivatives of Σ W ∘ (covariance + noise), from the lower triangle of a symmetric W and
    /// the functions at each site.
    pub fn gradient(&self, slope: &Mat<f64>, functions: &[&[f64]]) -> Gradient {
        let (local, size, sites) = (self.local, self.lag.len(), self.table.len());
        let mut slopes = Vec::with_capacity(size);
        for (j, rows) in &self.columns {
            slopes.push(slope[(*j, *j)]);
            slopes.extend(slope.col_as_slice(*j)[rows.start + 1..].iter().map(|x| 2.0 * x));
        }
        let (first_noise, count) =
            (of_rung(local.rungs.len()).start, local.joint.as_ref().map_or(0, |own| own.noises.len()));
        let first_mixing = first_noise + count;
        let mut found = Gradient {
            scalars: vec![0.0; first_mixing + count.min(1) * local.rungs.len() * Mixing::SCALARS],
            functions: Mat::zeros(FIRST_MODE - SIZE, sites),
        };
        let (shape, mut by_coefficient) = (local.shape.coefficients(), [0.0; 4]);
        let mut by_levels = self.levels.each_ref().map(|level| vec![0.0; level.len()]);
        let mut by_ellipse = vec![[[0.0; 3]; 3]; sites];
        let (mut by_log, mut by_shape, mut bend) = (vec![0.0; size], vec![0.0; size], vec![0.0; size]);
        for group in &self.groups {
            // By the log of the whole covariance, and by q = dᵀS⁻¹d.
            let (mut by_whole, mut by_square) = (vec![0.0; size], vec![0.0; size]);
            let raised =
                |lower: &[f64]| lower.iter().zip(&group.distance).map(|(a, b)| a * b).collect::<Vec<f64>>();
            let squares = raised(&group.distance);
            let cubes = raised(&squares);
            let powers = [&group.distance, &squares, &cubes, &raised(&cubes)];
            for (index, rung) in local.rungs.iter().enumerate().filter(|(_, rung)| group.has(rung)) {
                let term = RungTerm::new(rung);
                let steepness = term.sharpness.powi(2);
                vectorised! {
                    let (distance, weight, slopes) = (&group.distance[..size], &group.weight[..size], &slopes[..size]);
                    let (lag, level, by_shape) = (&self.lag[..size], &self.levels[term.level][..size], &mut by_shape[..size]);
                    for i in 0..size {
                        by_shape[i] = slopes[i] * weight[i] * term.at(distance[i], lag[i], level[i]).1;
                    }
                }
                if let Some(mixing) = &rung.mixing {
                    let mut by_entry = Square::default();
                    for ((&at, slope), distance) in self.entries.iter().zip(&by_shape).zip(&group.distance) {
                        by_entry.as_flattened_mut()[usize::from(at)] +=
                            slope * polynomial(shape, term.sharpness * distance);
                    }
                    found.scalars[first_mixing + index * Mixing::SCALARS..][..Mixing::SCALARS]
                        .copy_from_slice(&mixing.gradient(&by_entry));
                    by_shape = self.mixed(mixing, by_shape);
                }
                vectorised! {
                    let (distance, by_shape) = (&group.distance[..size], &by_shape[..size]);
                    let (by_log, bend) = (&mut by_log[..size], &mut bend[..size]);
                    for i in 0..size {
                        let x = term.sharpness * distance[i];
                        by_log[i] = by_shape[i] * polynomial(shape, x);
                        let own = by_shape[i] * fall(shape, x);
                        bend[i] = if x > 1e-8 { own } else { 0.0 };
                    }
                    add_scaled(&mut by_whole, 1.0, by_log);
                    add_scaled(&mut by_levels[term.level], term.power, by_log);
                    add_scaled(&mut by_square, -0.5 * steepness, bend);
                }
                found.scalars[of_rung(index)].copy_from_slice(&[
                    if rung.mixing.is_some() { 0.0 } else { 2.0 * faer::ColRef::from_slice(&by_log).sum() },
                    steepness * dot(&bend, &squares),
                    -term.rate * dot(&by_log, &self.lag),
                    dot(&by_log, &self.levels[term.level]),
                ]);
                for (k, power) in powers.iter().enumerate() {
                    by_coefficient[k] += term.sharpness.powi(1 + k as i32) * dot(&by_shape, power);
                }
            }
            // The log of f = 1 − b·d²/2 changes with the log odds of 2b by (1 − 1/f)·(1 − 2b).
            let by_log_bend: f64 =
                by_whole.iter().zip(&self.bent).map(|(slope, bent)| slope - slope / bent).sum();
            found.scalars[BEND] += by_log_bend * (1.0 - 2.0 * local.shape.bend());
            if local.has_ellipses {
                let by_frame = self.by_frame(group, &self.symmetric(&by_whole), &self.symmetric(&by_square));
                for (site, (by_place, mut by_matrix)) in by_frame.into_iter().enumerate() {
                    if group.holds == [true, false] {
                        by_matrix =
                            self.turn_back(group, site, by_place, by_matrix, &mut found.scalars[DRIFT]);
                    }
                    by_ellipse[site] = ellipse::sum(by_ellipse[site], 1.0, by_matrix);
                }
            }
        }
        found.scalars[SHAPE].copy_from_slice(&local.shape.gradient(by_coefficient));
        let by_levels = by_levels.map(|by_level| self.symmetric(&by_level));
        for site in 0..sites {
            let [by_level, by_own] =
                by_levels.each_ref().map(|all| 2.0 * all[site][..sites].iter().sum::<f64>());
            let by_noise = 2.0 * slope[(site, site)] * (self.table.column(NOISE)[site] - LEAST_NOISE);
            found.scalars
                [local.variables(self.table).map_or(LOG_NOISE, |all| first_noise + all[site] as usize)] +=
                by_noise;
            found.scalars[NOISE_POWER] += by_noise * self.table.column(LEVEL)[site];
            let own = found.functions.col_as_slice_mut(site);
            own[0] = by_level + by_own + local.noise_power * by_noise;
            own[NOISE_SIZE - SIZE] = by_own + by_noise;
            if local.has_ellipses {
                let place = [0, 1, 2].map(|axis| self.table.column(FRAME + axis)[site]);
                let ellipse = Ellipse::new(&place, &functions[site][ELLIPSE..]);
                own[ELLIPSE - SIZE..].copy_from_slice(&ellipse.gradient(by_ellipse[site]));
            }
        }
        found
    }

    /// The derivatives by each site's place and ellipse, from A by the log of the covariance and Q by q:
    /// 4 Σ_v Q·S⁻¹d, and Σ_v ½·A·(Σ_u⁻¹ − S⁻¹) − Q·S⁻¹d·dᵀS⁻¹.
    fn by_frame(
        &self,
        group: &FrameGroup,
        by_whole: &[[f64; MOST_SITES]],
        by_square: &[[f64; MOST_SITES]],
    ) -> Vec<([f64; 3], Matrix3)> {
        let count = self.table.len().min(MOST_SITES);
        let all = slices(group.frame, &(0..count));
        let mut sums = [[0.0; MOST_SITES]; 10];
        for (j, (by_whole, by_square)) in by_whole.iter().zip(by_square).enumerate() {
            let other = from_fn(|k| all[k][j]);
            vectorised! {
                let all = fitted(&all, count);
                for i in 0..count {
                    let (inverse, _, [x, y, z], _) = metric(&all, i, &other);
                    let (half, q) = (0.5 * by_whole[i], by_square[i]);
                    sums[0][i] += q * x;
                    sums[1][i] += q * y;
                    sums[2][i] += q * z;
                    sums[3][i] += half * inverse[0] + q * x * x;
                    sums[4][i] += half * inverse[1] + q * y * y;
                    sums[5][i] += half * inverse[2] + q * z * z;
                    sums[6][i] += half * inverse[3] + q * x * y;
                    sums[7][i] += half * inverse[4] + q * x * z;
                    sums[8][i] += half * inverse[5] + q * y * z;
                    sums[9][i] += half;
                }
            }
        }
        let of_site = |i: usize| {
            let own = ellipse::inverse(from_fn(|k| all[3 + k][i])).0;
            (
                from_fn(|k| 4.0 * sums[k][i]),
                ellipse::unpacked(from_fn(|k| sums[9][i] * own[k] - sums[3 + k][i])),
            )
        };
        (0..count).map(of_site).collect()
    }

    /// Adds a site's share of the derivative by the drift, and gives that by its ellipse as it was before the turn.
    fn turn_back(
        &self,
        group: &FrameGroup,
        site: usize,
        pull: [f64; 3],
        slope: Matrix3,
        by_drift: &mut [f64],
    ) -> Matrix3 {
        let time = self.table.column(TIME)[site];
        let (turn, jacobian) = self.local.turn(time);
        let place: [f64; 3] = from_fn(|k| group.frame[(site, k)]);
        let mixed = ellipse::product(ellipse::unpacked(from_fn(|k| group.frame[(site, 3 + k)])), slope);
        // A further small turn about ε changes the loss by ε·(u × pull + 2·axis(Σ·G − G·Σ)).
        let torque = [(1, 2), (2, 0), (0, 1)]
            .map(|(i, j)| place[i] * pull[j] - place[j] * pull[i] + 2.0 * (mixed[i][j] - mixed[j][i]));
        add_scaled(by_drift, -time, &ellipse::apply(ellipse::transposed(jacobian), torque));
        ellipse::conjugated(ellipse::transposed(turn), slope)
    }
}

/// The slices cut to one length, which lets a loop over them drop its bounds checks.
#[inline(always)]
fn fitted<'a>(all: &[&'a [f64]; 9], count: usize) -> [&'a [f64]; 9] {
    let [a, b, c, d, e, f, g, h, i] = *all;
    [
        &a[..count],
        &b[..count],
        &c[..count],
        &d[..count],
        &e[..count],
        &f[..count],
        &g[..count],
        &h[..count],
        &i[..count],
    ]
}
