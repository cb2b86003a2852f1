//! Which models are tried on held-out fields, and in what order.

use sphericov::Result;
use sphericov::internal::Monitor;

use super::basis::Basis;
use super::groups::Group;
use super::objective::{self, Penalties, State};
use super::{MOST_MODES, STAGE};

/// A penalty that holds the warp at zero.
const STIFF: f64 = 1e12;

/// A model fitted to the kept groups, with its loss on each held-out one.
#[derive(Clone)]
pub(super) struct Trial {
    pub state: State,
    pub penalties: Option<Penalties>,
    losses: Vec<f64>,
}

impl Trial {
    fn gain_over(&self, other: &Self) -> f64 {
        other.losses.iter().sum::<f64>() - self.losses.iter().sum::<f64>()
    }

    /// Whether the gain is over one standard error.
    fn clearly_beats(&self, other: &Self) -> bool {
        let gain = self.gain_over(other);
        let count = self.losses.len() as f64;
        gain > self
            .losses
            .iter()
            .zip(&other.losses)
            .map(|(own, other)| (other - own - gain / count).powi(2))
            .sum::<f64>()
            .sqrt()
    }
}

pub(super) struct Search<'a> {
    pub basis: &'a Basis,
    pub kept: Vec<&'a Group>,
    pub held_out: Vec<&'a Group>,
    pub monitor: &'a Monitor,
    pub baseline: f64,
    pub scores: Vec<(String, f64)>,
}

impl Search<'_> {
    pub fn run(&mut self, isotropic: &State) -> Result<Trial> {
        let isotropic = self.trial(isotropic, None)?;
        let start = Penalties { modes: 40.0, level: 2.0, warp: STIFF };
        let mut plain = self.trial(&self.basis.widen(&isotropic.state, 0), Some(start))?;

        plain = self.tune(plain, |penalties| &mut penalties.level)?;

        let mut best = self.trial(&self.basis.widen(&plain.state, 4), plain.penalties)?;
        best = self.tune(best, |penalties| &mut penalties.modes)?;
        for counts in [&[8, 16, MOST_MODES][..], &[2, 1]] {
            for &count in counts {
                let next = self.trial(&self.basis.widen(&best.state, count), best.penalties)?;
                if !(next.clearly_beats(&best) || count < 4 && !best.clearly_beats(&next)) {
                    break;
                }
                best = next;
            }
            if best.state.modes() > 4 {
                break;
            }
        }
        if best.state.modes() != 4 {
            best = self.tune(best, |penalties| &mut penalties.modes)?;
        }
        // Modes take the smooth part of a field, and may leave a rougher one than the isotropic fit saw.
        while best.state.residual.nu > 1.0 {
            let mut rougher = best.state.clone();
            rougher.residual.nu -= 1.0;
            rougher.residual.log_scale += 0.3;
            let next = self.trial(&rougher, best.penalties)?;
            if next.gain_over(&best) <= 0.0 {
                break;
            }
            best = next;
        }
        let simpler = if plain.clearly_beats(&isotropic) { plain } else { isotropic };
        let best = if best.clearly_beats(&simpler) { best } else { simpler };
        let warped = self.trial(
            &self.basis.widen(&best.state, best.state.modes()),
            Some(Penalties { warp: 8.0, ..best.penalties.unwrap_or(start) }),
        )?;
        let warped = self.tune(warped, |penalties| &mut penalties.warp)?;
        Ok(if warped.clearly_beats(&best) { warped } else { best })
    }

    /// Moves one penalty by factors of four for as long as that helps.
    fn tune(&mut self, mut best: Trial, which: fn(&mut Penalties) -> &mut f64) -> Result<Trial> {
        for factor in [0.25, 4.0] {
            let mut moves = 0;
            while let Some(mut penalties) = best.penalties.filter(|_| moves < 3) {
                *which(&mut penalties) *= factor;
                let next = self.trial(&best.state, Some(penalties))?;
                if next.gain_over(&best) <= 0.0 {
                    break;
                }
                // A slight gain is kept, but not pursued.
                let slight = !next.clearly_beats(&best);
                (best, moves) = (next, if slight { 3 } else { moves + 1 });
            }
            if moves > 0 {
                break;
            }
        }
        Ok(best)
    }

    fn trial(&mut self, start: &State, penalties: Option<Penalties>) -> Result<Trial> {
        self.monitor.report(STAGE, 0.8 * (self.scores.len() as f64 / 15.0).min(1.0))?;
        let steps = if start.modes() == 0 { 25 } else { 50 };
        let state =
            objective::refine(penalties.map(|penalties| (self.basis, penalties)), &self.kept, start, steps)?;
        let losses =
            objective::assess(penalties.map(|_| self.basis), &self.held_out, &state, |part| part.loss())?;
        let score = losses.iter().sum::<f64>()
            / self.held_out.iter().map(|group| group.values.len()).sum::<usize>() as f64;
        let name = penalties.map_or("isotropic".to_owned(), |Penalties { modes, level, warp }| {
            let warp = if warp == STIFF { String::new() } else { format!(", {warp} on warp") };
            format!(
                "{} modes, nu {}, penalties {modes} on modes, {level} on size{warp}",
                state.modes(),
                state.residual.nu
            )
        });
        if penalties.is_none() {
            self.baseline = score;
        }
        self.scores.push((name, score - self.baseline));
        Ok(Trial { state, penalties, losses })
    }
}
