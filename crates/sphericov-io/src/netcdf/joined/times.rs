//! The steps of all the files, and the variables that say when they are.

use netcdf_reader::{NcAttrValue, NcAttribute, NcDimension, NcType, NcVariable};

use super::members::{JoinedFiles, Recipe};
use crate::Result;
use crate::error::content;
use crate::netcdf::arrays::{Arrays, text};
use crate::netcdf::cube::{Cube, CubeSlice};
use crate::netcdf::file::{Hyperslab, is_text};
use crate::observations::{Ending, Observations};
use crate::time::{Calendar, FieldAxis, Stamp, Tag};

/// The most steps that may be added.
const MOST_ADDED: u64 = 1_000_000;

/// One file's times.
pub(super) struct Clock {
    file: String,
    pub along: Option<String>,
    calendar: Option<Calendar>,
    tags: Vec<Tag>,
}

impl Clock {
    pub fn new(cube: &Cube, slices: Vec<CubeSlice>) -> Result<Self> {
        let tags = slices.into_iter().map(|slice| slice.tag).collect::<Option<_>>();
        Ok(Self {
            file: cube.file.name().to_owned(),
            along: cube.along().map(str::to_owned),
            calendar: cube.calendar(),
            tags: tags.ok_or_else(|| content(cube.file.name(), "one of its maps has no time"))?,
        })
    }
}

pub(super) struct JoinedSteps {
    pub along: String,
    /// In order.
    pub tags: Vec<Tag>,
    axis: FieldAxis,
}

impl JoinedSteps {
    pub fn new(lead: &Cube, clocks: &[Clock], cells: usize, all_steps: bool) -> Result<Self> {
        let mut seen = Observations::new(&lead.file.reader);
        for Clock { file, calendar, tags, .. } in clocks {
            let names = crate::dataset::Names { field: lead.time_name().to_owned(), ..Default::default() };
            seen.end(Ending {
                file: file.clone(),
                tags: tags.clone(),
                names,
                calendar: *calendar,
                floats: false,
            })?;
        }
        let mut tags = seen.tags.clone();
        tags.sort();
        tags.dedup();
        let keys = seen.keys(tags.len() * cells)?;
        let (axis, mut added) = (keys.axis, Vec::new());
        for pair in tags.windows(2).filter(|_| all_steps) {
            let apart =
                axis.key(&pair[0]).zip(axis.key(&pair[1])).map_or(0, |(first, next)| next.abs_diff(first));
            if added.len() as u64 + apart > MOST_ADDED {
                return Err(content(
                    lead.file.name(),
                    format!("--all-steps would add over {MOST_ADDED} steps before {}", pair[1]),
                ));
            }
            added.extend((1..apart as i64).map(|steps| axis.later(&pair[0], steps)));
        }
        tags.extend(added);
        tags.sort();
        let along = lead
            .along()
            .or(Some(lead.time_name()).filter(|name| !name.is_empty()))
            .unwrap_or(keys.column_name());
        Ok(Self { along: along.to_owned(), tags, axis })
    }

    pub fn places(&self, clock: &Clock) -> Vec<usize> {
        clock.tags.iter().map(|tag| self.tags.partition_point(|own| own < tag)).collect()
    }
}

impl JoinedFiles {
    /// A variable of times, or of their bounds, in the units of the first file. Nothing unless every file has numbers.
    fn retimed(
        &self,
        name: &str,
        time: &str,
        steps: &JoinedSteps,
        clocks: &[Clock],
    ) -> Result<Option<Vec<f64>>> {
        let Ok((joined, _)) = self.find(name) else { return Ok(None) };
        let width = joined.dimensions.iter().skip(1).map(|own| own.size as usize).product::<usize>();
        let (mut all, mut wanted) = (vec![f64::NAN; steps.tags.len() * width], None);
        for (member, clock) in self.members.iter().zip(clocks) {
            let both = member.variable(time).zip(member.variable(name));
            let Some((time, own)) = both.filter(|both| !is_text(both.1)) else { return Ok(None) };
            let values = member.file.values(own, &Hyperslab::new())?;
            if values.len() != clock.tags.len() * width
                || joined.dimensions.first().is_none_or(|own| own.name != self.along)
            {
                return Ok(None);
            }
            let units = member.file.time_units(time, &values)?;
            let wanted = *wanted.get_or_insert(units);
            for (step, own) in steps.places(clock).into_iter().zip(values.chunks(width)) {
                for (entry, &value) in all[step * width..].iter_mut().zip(own).filter(|own| own.0.is_nan()) {
                    let converted = || Some(wanted?.value(units?.stamp(value)?));
                    *entry = if units == wanted { value } else { converted().unwrap_or(value) };
                }
            }
        }
        let mut last = 0;
        for step in 0..steps.tags.len() {
            last = if self.by_step[step].is_empty() { last } else { step };
            for k in (0..width).filter(|_| last < step) {
                let (value, later) = (all[last * width + k], (step - last) as i64);
                let moved = wanted
                    .flatten()
                    .and_then(|units| Some(units.value(steps.axis.moved(units.stamp(value)?, later))));
                all[step * width + k] =
                    moved.unwrap_or(value + (steps.axis.number(later) - steps.axis.number(0)) as f64);
            }
        }
        Ok(Some(all))
    }

    /// Keeps the first file's way of telling the time if it can be kept, and else makes a variable for it.
    pub(super) fn set_times(&mut self, lead: &Cube, steps: &JoinedSteps, clocks: &[Clock]) -> Result<()> {
        let time = lead.time_name();
        let of_time =
            |attribute: &str| lead.file.find(time).map_or(String::new(), |own| text(own, attribute));
        let bounds =
            [of_time("bounds"), of_time("climatology"), format!("{time}_bnds"), format!("{time}_bounds")];
        let mut is_kept = false;
        for name in [time]
            .into_iter()
            .chain(bounds.iter().map(String::as_str))
            .filter(|_| steps.axis != FieldAxis::Labels)
        {
            if let Some(numbers) = self.retimed(name, time, steps, clocks)? {
                is_kept |= name == time;
                self.set_numbers(name, numbers);
            }
        }
        let is_everywhere = self.members.iter().all(|member| {
            member.variable(time).is_some_and(|own| is_text(own) || steps.axis == FieldAxis::Labels)
        });
        if is_kept || is_everywhere && self.by_step.iter().all(|own| !own.is_empty()) {
            return Ok(());
        }
        let calendar = steps.axis.calendar();
        let number = |tag: &Tag| match tag {
            Tag::Date(stamp) => {
                (calendar.seconds(*stamp) - calendar.seconds(Stamp::from_months(12 * 1970))) as f64 / 86_400.0
            }
            Tag::Step(step) => *step as f64,
            Tag::Label(_) => f64::NAN,
        };
        let numbers = Recipe::Numbers(steps.tags.iter().map(number).collect());
        let (dtype, recipe, attributes) = match steps.axis {
            FieldAxis::Labels => {
                (NcType::String, Recipe::Texts(steps.tags.iter().map(Tag::to_string).collect()), Vec::new())
            }
            FieldAxis::Steps { .. } => (NcType::Double, numbers, vec![("axis", "T")]),
            FieldAxis::Dates { .. } => (
                NcType::Double,
                numbers,
                vec![("units", "days since 1970-01-01"), ("calendar", calendar.name())],
            ),
        };
        let name = if time.is_empty() { self.along.clone() } else { time.to_owned() };
        let attribute = |(name, words): (&str, &str)| NcAttribute {
            name: name.into(),
            value: NcAttrValue::Chars(words.into()),
        };
        self.variables.retain(|own| own.name != name);
        self.variables.push(NcVariable {
            name: name.clone(),
            dimensions: vec![self.step_dimension()],
            dtype,
            attributes: attributes.into_iter().map(attribute).collect(),
            ..lead.data.clone()
        });
        self.recipes.insert(name, recipe);
        Ok(())
    }

    pub(super) fn step_dimension(&self) -> NcDimension {
        let mut dimensions =
            self.members[0].file.variables().iter().chain(self.variables()).flat_map(|own| &own.dimensions);
        let is_unlimited = dimensions.any(|own| own.name == self.along && own.is_unlimited);
        NcDimension { name: self.along.clone(), size: self.by_step.len() as u64, is_unlimited }
    }
}
