//! Which cells are sea, or whatever else has values.

use std::collections::BTreeMap;

use sphere_core::Points;
use sphericov::sphere_gp::internal::Barrier;
use sphericov_io::internal::{MapRecord, Sheet};

use super::chart::{BEYOND, MaskChart, Masked, When};
use super::cover::Cover;
use super::observed::{Observed, VARIES};
use super::options::Mask;
use super::stencil::Stencil;
use crate::describe::short;
use crate::error::require;
use crate::{Result, Session};

/// A mask with more distinct values than this is a fraction or a depth, of which only the sign counts.
const MOST_CLASSES: usize = 16;
/// A class of cells is land if it is observed less than this share as fully as the best class. Coasts seldom agree to
/// the cell, so this share of a class's samples may also differ from its one constant.
const STRAY: f64 = 0.1;
/// The fewest cells in which one constant is no chance.
const TELLING: f64 = 3.0;

/// The cells of a class of a mask.
#[derive(Debug, Clone, Default)]
struct Class {
    all: f64,
    seen: f64,
    /// Those that hold each of the first few constants.
    constants: BTreeMap<u64, f64>,
}

impl Class {
    fn add(&mut self, value: f64) {
        self.all += 1.0;
        self.seen += f64::from(!value.is_nan());
        if value.is_finite()
            && (self.constants.len() < 4 * MOST_CLASSES || self.constants.contains_key(&value.to_bits()))
        {
            *self.constants.entry(value.to_bits()).or_default() += 1.0;
        }
    }

    fn constant(&self) -> Option<f64> {
        let is_most = |own: &(&u64, &f64)| *own.1 >= ((1.0 - STRAY) * self.seen).max(TELLING);
        self.constants.iter().find(is_most).map(|own| f64::from_bits(*own.0))
    }

    /// The share of its cells that hold data.
    fn share(&self) -> f64 {
        if self.constant().is_some() { 0.0 } else { self.seen / self.all }
    }
}

fn class_of(number: f64, by_sign: bool) -> u64 {
    match number {
        _ if number.is_nan() => u64::MAX,
        _ if by_sign && number != 0.0 => number.signum().to_bits(),
        _ => (number + 0.0).to_bits(),
    }
}

/// The classes by their numbers, while there are few, and by their signs.
#[derive(Debug, Default)]
struct ClassTally([BTreeMap<u64, Class>; 2]);

impl ClassTally {
    fn add(&mut self, numbers: &[f64], values: &[f64]) {
        for (classes, by_sign) in self.0.iter_mut().zip([false, true]) {
            for (&number, &value) in numbers.iter().zip(values).filter(|own| *own.0 != BEYOND) {
                if classes.len() <= MOST_CLASSES {
                    classes.entry(class_of(number, by_sign)).or_default().add(value);
                }
            }
        }
    }
}

/// A mask, with what its numbers mean.
#[derive(Debug)]
pub(crate) struct MaskReading {
    chart: MaskChart,
    by_sign: bool,
    /// The classes that are wanted. With none, it is those that are not zero.
    classes: Option<Vec<u64>>,
    placeholder: Option<f64>,
    /// Whether it leaves out nearly all the samples.
    is_contrary: bool,
}

impl MaskReading {
    /// Masks disagree on whether 1 is land or sea, so the classes that hold the data are wanted, unless all do.
    fn new(chart: MaskChart, ClassTally([exact, signed]): ClassTally, is_literal: bool) -> Self {
        let by_sign = exact.len() > MOST_CLASSES;
        let all = if by_sign { signed } else { exact };
        let best = all.values().map(Class::share).fold(0.0, f64::max);
        let observed: Vec<u64> =
            all.iter().filter(|own| own.1.share() >= STRAY * best).map(|own| *own.0).collect();
        let classes = Some(observed.clone()).filter(|own| own.len() < all.len() && !is_literal);
        let mut reading = Self { chart, by_sign, classes, placeholder: None, is_contrary: false };
        let left = all.iter().filter(|own| !reading.wants(f64::from_bits(*own.0))).map(|own| own.1);
        let constant = left.filter(|own| own.constant().is_some()).max_by(|a, b| a.seen.total_cmp(&b.seen));
        reading.placeholder = constant.and_then(Class::constant).filter(|_| best > 0.0);
        reading.is_contrary =
            best > 0.0 && !observed.iter().any(|&class| reading.wants(f64::from_bits(class)));
        reading
    }

    fn wants(&self, number: f64) -> bool {
        let is_set = number != 0.0 && !number.is_nan();
        number != BEYOND
            && self.classes.as_ref().map_or(is_set, |own| own.contains(&class_of(number, self.by_sign)))
    }

    /// Whether each of some places is wanted in a step.
    pub fn wanted(&self, when: When, places: &Points) -> Result<Vec<bool>> {
        Ok(self.chart.numbers(when, places)?.into_iter().map(|number| self.wants(number)).collect())
    }

    pub fn changes(&self) -> bool {
        self.chart.changes()
    }

    /// What it puts in the way among scattered places, if it is the same at all times.
    fn barrier(&self, places: &Points) -> Result<Option<Barrier>> {
        Ok(match &self.chart {
            &MaskChart::Coast { is_land } => Cover::Coast { is_land }.barrier(places),
            _ if self.changes() => None,
            MaskChart::Drawn(drawn) => {
                Cover::of_cells(&drawn.cells, self.wanted((None, 0), &drawn.cells)?).barrier(places)
            }
        })
    }
}

/// What a mask, or the lack of one, means for a fill.
#[derive(Debug, Default)]
pub(super) struct Masking {
    pub stencil: Stencil,
    pub barrier: Option<Barrier>,
    /// The mask that was asked for.
    pub given: Option<MaskReading>,
    /// What is left empty, and why.
    pub words: Option<String>,
}

fn given_reading(
    session: &Session,
    chart: MaskChart,
    tally: ClassTally,
    keys: impl Iterator<Item = i64> + Clone,
) -> Result<MaskReading> {
    require(
        !tally.0[1].is_empty(),
        "the file for --mask is on another grid than the data, and does not reach them",
    )?;
    let span = [keys.clone().min(), keys.max()].map(Option::unwrap_or_default);
    require(!chart.misses(span), "--mask changes with time, but none of its times is among the data's")?;
    let is_literal = chart.is_boolean();
    let reading = MaskReading::new(chart, tally, is_literal);
    if reading.is_contrary {
        session.warn(format_args!(
            "nearly all the samples lie where {} leaves cells out; a mask is true where values are wanted",
            reading.chart.words()
        ));
    }
    Ok(reading)
}

impl Masking {
    /// Every station's gaps are filled, so a mask only keeps information from crossing it.
    pub fn of_table(session: &Session, data: Masked, sheet: &Sheet, mask: Option<&Mask>) -> Result<Self> {
        let Some(chart) = mask.map(|mask| MaskChart::open(mask, data)).transpose()? else {
            return Ok(Self::default());
        };
        let (mut tally, keys) = (ClassTally::default(), sheet.rows.iter().map(|row| row.key));
        let first = (None, keys.clone().next().unwrap_or(0));
        tally.add(&chart.numbers(first, &sheet.places)?, &vec![VARIES; sheet.places.len()]);
        if let (MaskChart::Drawn(drawn), false) = (&chart, tally.0[1].is_empty()) {
            tally.add(&chart.numbers(first, &drawn.cells)?, &vec![f64::NAN; drawn.cells.len()]);
        }
        let reading = given_reading(session, chart, tally, keys)?;
        Ok(Self { barrier: reading.barrier(&sheet.places)?, given: Some(reading), ..Self::default() })
    }

    /// With no mask given: the file's own if it plainly has one, or else the cells that are ever observed.
    fn unasked(record: &MapRecord, observed: &Observed) -> Result<Self> {
        let (cells, mut masking) = (record.cells.points(), Self::default());
        if record.is_moving() {
            return Ok(masking);
        }
        let own = |name: String| {
            let (chart, mut tally) = (MaskChart::first_map(name, &record.cells).ok()?, ClassTally::default());
            tally.add(&chart.numbers((None, 0), cells).ok()?, &observed.cells);
            Some(MaskReading::new(chart, tally, false)).filter(|reading| reading.classes.is_some())
        };
        let (wanted, reason) = match record.cells.masks(false).into_iter().find_map(own) {
            Some(reading) => {
                masking.stencil.placeholder = reading.placeholder;
                (
                    reading.wanted((None, 0), cells)?,
                    reading.chart.words().replacen("the", "the file's", 1) + " excludes them",
                )
            }
            // In a single map, a gap cannot be told from land.
            None if record.steps.len() == 1 => (vec![true; cells.len()], String::new()),
            None => (
                observed.cells.iter().map(|own| !own.is_nan()).collect(),
                "they are never observed; --mask changes that".to_owned(),
            ),
        };
        masking.stencil.push(&wanted);
        Ok(masking.with_words(&wanted, &reason))
    }

    fn with_words(self, wanted: &[bool], reason: &str) -> Self {
        let words = match wanted.iter().filter(|&&wanted| !wanted).count() {
            0 => "filling every cell; --mask leaves some out".to_owned(),
            left => format!("leaving {left} of {} cells empty, since {reason}", wanted.len()),
        };
        Self { words: Some(words), ..self }
    }

    fn asked(session: &Session, chart: MaskChart, record: &MapRecord, observed: &Observed) -> Result<Self> {
        let is_still = !chart.changes() && !record.is_moving();
        let (steps, mut tally) = (if is_still { 1 } else { record.steps.len() }, ClassTally::default());
        let when = |step: usize| (Some(step), record.steps[step].key);
        for step in 0..steps {
            session.progress("reading the mask", step as f64 / steps as f64)?;
            let numbers = chart.numbers(when(step), record.cells_at(step)?.points())?;
            let is_whole = record.is_moving() || !numbers.contains(&BEYOND);
            require(
                is_whole,
                "the file for --mask is on another grid than the data, and does not reach all their cells",
            )?;
            tally.add(
                &numbers,
                &if is_still { observed.cells.clone() } else { record.maps(step)?.swap_remove(0) },
            );
        }
        let reading = given_reading(session, chart, tally, record.steps.iter().map(|step| step.key))?;
        let mut masking = Self::default();
        masking.stencil.placeholder = reading.placeholder;
        let (cells, mut ever) = (record.cells.points(), vec![false; observed.cells.len()]);
        for step in 0..steps {
            let wanted = reading.wanted(when(step), record.cells_at(step)?.points())?;
            ever.iter_mut().zip(&wanted).for_each(|(ever, wanted)| *ever |= wanted);
            masking.stencil.push(&wanted);
        }
        let is_open = |(&wanted, &value): (&bool, &f64)| {
            wanted || !value.is_nan() && Some(value) != reading.placeholder
        };
        if !record.is_moving() {
            masking.barrier = Cover::of_cells(cells, ever.iter().zip(&observed.cells).map(is_open).collect())
                .barrier(cells);
        }
        let reason = format!("{} excludes them", reading.chart.words());
        let changing =
            format!("leaving empty the cells that {} excludes at each time", reading.chart.words());
        masking.given = Some(reading);
        Ok(if is_still {
            masking.with_words(&ever, &reason)
        } else {
            Self { words: Some(changing), ..masking }
        })
    }

    pub fn of_maps(
        session: &Session,
        data: Masked,
        record: &MapRecord,
        observed: &Observed,
        mask: Option<&Mask>,
    ) -> Result<Self> {
        let masking = match mask {
            Some(mask) => Self::asked(session, MaskChart::open(mask, data)?, record, observed)?,
            None => Self::unasked(record, observed)?,
        };
        if let Some(value) = masking.stencil.placeholder {
            session.note(format_args!(
                "the masked cells hold {}, which is not taken as data there",
                short(value)
            ));
        }
        Ok(masking)
    }
}
