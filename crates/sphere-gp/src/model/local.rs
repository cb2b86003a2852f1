//! The local fields and the noise: their parameters, and what they need to know of a site.

use std::array::from_fn;
use std::ops::Range;

use faer::Mat;

use super::barrier::{Barrier, DETOURS};
use super::ellipse::{self, Ellipse};
use super::mixing::{ABSENT, Joint, Mixing};
use super::shape::MaternMixture;
use crate::condition::sites::{SiteList, SiteTable, TIME};

/// The functions of place, in the order in which they are stored. The modes follow the last of the ellipse's six.
pub(crate) const MEAN: usize = 0;
pub(crate) const ENVELOPE: usize = 1;
pub(crate) const SIZE: usize = 2;
pub(crate) const NOISE_SIZE: usize = 3;
pub(crate) const ELLIPSE: usize = 4;
pub(crate) const FIRST_MODE: usize = 10;

/// A site's numbers after its time and error: the log of its size, the same for what is a station's own, the variance
/// of its noise, |Σ|^¼, and its frame.
/// The frame is the place and, on S², the six entries of Σ.
pub(crate) const LEVEL: usize = 2;
pub(crate) const OWN_LEVEL: usize = 3;
pub(crate) const NOISE: usize = 4;
pub(crate) const WEIGHT: usize = 5;
pub(crate) const FRAME: usize = 6;
/// Beside a barrier, which only S² has, its detours follow.
pub(crate) const DETOUR: usize = FRAME + 9;

/// Noise never falls below this share of the data's variance, which keeps every covariance matrix invertible.
pub(crate) const LEAST_NOISE: f64 = 1e-6;
/// The log of a size departs from its constant by at most this, a factor of 400.
const MOST_LEVEL: f64 = 6.0;

/// How a local field behaves in time.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub enum Persistence {
    /// It decays, and travels with the drift.
    Moving,
    /// It never changes: it is the detail of the mean that no spline resolves.
    Lasting,
    /// It decays, and stays within one station. It is larger where the noise is.
    Own,
}

/// One Matérn field.
#[derive(Debug, Clone, Copy)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Rung {
    pub kind: Persistence,
    pub log_sd: f64,
    pub log_range: f64,
    /// Of the decay in each step.
    pub log_rate: f64,
    /// Its standard deviation follows this power of the size s(u).
    pub power: f64,
    /// With several variables, which then replaces `log_sd`.
    pub mixing: Option<Mixing>,
}

impl Rung {
    /// Whether the law's own variable has it.
    pub fn is_present(&self) -> bool {
        self.log_sd > ABSENT
    }

    /// Kept so large that nothing which decays is remembered for [`NEVER`](crate::condition::sites::NEVER).
    pub fn rate(&self) -> f64 {
        if self.kind == Persistence::Lasting { 0.0 } else { self.log_rate.clamp(-9.0, 9.0).exp() }
    }
}

#[derive(Debug, Clone)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Local {
    pub rungs: Vec<Rung>,
    pub log_noise: f64,
    pub noise_power: f64,
    pub shape: MaternMixture,
    /// The axis of the turn in each step, times its angle.
    pub drift: [f64; 3],
    /// Whether Σ is anything but I.
    pub has_ellipses: bool,
    pub barrier: Option<Barrier>,
    /// With several variables, whose noises then replace the one here.
    pub joint: Option<Joint>,
}

/// The positions in [`Local::scalars`].
pub(crate) const LOG_NOISE: usize = 0;
pub(crate) const NOISE_POWER: usize = 1;
pub(crate) const SHAPE: Range<usize> = 2..5;
pub(crate) const BEND: usize = 5;
pub(crate) const DRIFT: Range<usize> = 6..9;

/// The positions there of a rung's scalars, and of each of them among those.
pub(crate) fn of_rung(index: usize) -> Range<usize> {
    DRIFT.end + 4 * index..DRIFT.end + 4 * (index + 1)
}
pub(crate) const LOG_RATE: usize = 2;
pub(crate) const POWER: usize = 3;

pub(crate) fn level(function: f64) -> f64 {
    function.clamp(-MOST_LEVEL, MOST_LEVEL)
}

impl Local {
    pub fn noise_alone(log_noise: f64, barrier: Option<Barrier>) -> Self {
        Self {
            rungs: Vec::new(),
            log_noise,
            noise_power: 0.8,
            shape: MaternMixture::USUAL,
            drift: [0.0; 3],
            has_ellipses: false,
            barrier,
            joint: None,
        }
    }

    /// With several variables, their noises and then each rung's mixing follow the rungs.
    pub fn scalars(&mut self) -> impl Iterator<Item = &mut f64> {
        let (mut of_rungs, mut mixings) = (Vec::new(), Vec::new());
        for Rung { log_sd, log_range, log_rate, power, mixing, .. } in &mut self.rungs {
            of_rungs.extend([log_sd, log_range, log_rate, power]);
            mixings.extend(mixing.iter_mut().flat_map(|own| own.log_sds.iter_mut().chain(&mut own.tilts)));
        }
        let first = [&mut self.log_noise, &mut self.noise_power];
        let shape = self.shape.odds.iter_mut().chain([&mut self.shape.bend_odds]);
        let noises =
            self.joint.iter_mut().flat_map(|joint| joint.noises.iter_mut().map(|noise| &mut noise[0]));
        first.into_iter().chain(shape).chain(&mut self.drift).chain(of_rungs).chain(noises).chain(mixings)
    }

    /// The end of a site's frame and detours on S^d. With several variables, the site's own is the next number.
    pub fn frame_end(&self, dimension: usize) -> usize {
        FRAME
            + dimension
            + 1
            + if dimension == 2 { 6 } else { 0 }
            + self.barrier.as_ref().map_or(0, |_| DETOURS)
    }

    /// The numbers that a site takes on S^d, without its modes.
    pub fn width(&self, dimension: usize) -> usize {
        self.frame_end(dimension) + usize::from(self.joint.is_some())
    }

    /// The variable that the law is of.
    pub fn variable(&self) -> usize {
        self.joint.as_ref().map_or(0, |joint| joint.variable)
    }

    /// That of each site, if there are several.
    pub fn variables<'a>(&self, table: &'a SiteTable) -> Option<&'a [f64]> {
        self.joint.as_ref().map(|_| table.column(self.frame_end(table.axes - 1)))
    }

    fn noise_of(&self, variable: usize, functions: &[f64]) -> f64 {
        let [log, power] =
            self.joint.as_ref().map_or([self.log_noise, self.noise_power], |joint| joint.noises[variable]);
        let log_sd = log + power * level(functions[SIZE]) + level(functions[NOISE_SIZE]);
        LEAST_NOISE + (2.0 * log_sd).exp()
    }

    pub fn noise(&self, functions: &[f64]) -> f64 {
        self.noise_of(self.variable(), functions)
    }

    /// The variance of the fields at a site.
    pub fn variance(&self, table: &SiteTable, site: usize) -> f64 {
        let variable = self.variables(table).map(|all| all[site] as usize);
        let of_rung = |rung: &Rung| {
            let log_sd = rung.mixing.zip(variable).map_or(rung.log_sd, |(mixing, own)| mixing.log_sds[own]);
            let level = table.column(if rung.kind == Persistence::Own { OWN_LEVEL } else { LEVEL })[site];
            (2.0 * (log_sd + rung.power * level)).exp()
        };
        self.rungs.iter().map(of_rung).sum()
    }

    /// Appends a site's numbers from [`LEVEL`] on.
    pub fn describe(&self, variable: usize, place: &[f64], functions: &[f64], numbers: &mut Vec<f64>) {
        let matrix = match self.has_ellipses {
            true => Ellipse::new(place, &functions[ELLIPSE..]).matrix(),
            false => [1.0, 1.0, 1.0, 0.0, 0.0, 0.0],
        };
        let weight = ellipse::inverse(matrix).1.sqrt().sqrt().recip();
        let size = level(functions[SIZE]);
        numbers.extend([
            size,
            size + level(functions[NOISE_SIZE]),
            self.noise_of(variable, functions),
            weight,
        ]);
        numbers.extend_from_slice(place);
        numbers.extend_from_slice(if place.len() == 3 { &matrix } else { &[] });
        numbers.extend(self.barrier.iter().flat_map(|barrier| barrier.detours(place)));
        numbers.extend(self.joint.as_ref().map(|_| variable as f64));
    }

    /// The rotation that takes a site at some time into the frame that turns with the drift, and its derivative.
    pub fn turn(&self, time: f64) -> (ellipse::Matrix3, ellipse::Matrix3) {
        ellipse::rotation(self.drift.map(|x| -time * x))
    }

    /// The table of some sites, with their frames also as the moving fields see them if that differs.
    pub fn table(&self, sites: &SiteList) -> SiteTable {
        let mut table = sites.table();
        table.mixings = self.rungs.iter().filter_map(|rung| Some(rung.mixing?.covariance())).collect();
        let times = table.column(TIME);
        if self.drift != [0.0; 3] && times.iter().any(|&time| time != times[0]) {
            let mut turned = Mat::zeros(table.len(), 9);
            let mut turn = self.turn(times[0]).0;
            for (site, &time) in times.iter().enumerate() {
                if time != times[site.saturating_sub(1)] {
                    turn = self.turn(time).0;
                }
                let frame = &sites.numbers(site)[FRAME..];
                let place = ellipse::apply(turn, from_fn(|k| frame[k]));
                let matrix =
                    ellipse::packed(ellipse::conjugated(turn, ellipse::unpacked(from_fn(|k| frame[3 + k]))));
                place.iter().chain(&matrix).enumerate().for_each(|(k, &x)| turned[(site, k)] = x);
            }
            table.turned = Some(turned);
        }
        table
    }
}
