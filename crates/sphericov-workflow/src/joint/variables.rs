//! Reading several variables, and whether they can make one model.

use std::collections::HashMap;
use std::path::Path;

use sphericov::Samples;
use sphericov::internal::hash_place;
use sphericov::sphere_gp::internal::MOST_VARIABLES;
use sphericov_io::{Dataset, Input, Model, Reader};

use crate::error::require;
use crate::{Error, Result, Session};

/// The samples in common that are enough to show a repeat, and the most that are looked at.
const COMPARED: (usize, usize) = (10, 100_000);
/// A variable repeats another if a straight line leaves less than this share of its variance, as single precision may.
const REPEAT: f64 = 1e-9;

/// Fails unless so many names of variables suit a fit that is joint, or one that is not.
pub fn check_values(count: usize, is_joint: bool) -> Result<()> {
    require(is_joint || count <= 1, "more than one --value needs --joint here")?;
    require(
        !is_joint || (2..=MOST_VARIABLES).contains(&count),
        "--joint needs from two to six variables, each named by --value",
    )
}

/// Fails if several variables would have to come from a pipe, since each reads the inputs anew.
pub(crate) fn check_no_pipe(inputs: &[Input], variables: usize) -> Result<()> {
    let is_pipe = |path: &Path| path == "-" || path.exists() && !path.is_file() && !path.is_dir();
    require(
        variables <= 1 || !inputs.iter().filter_map(Input::path).any(is_pipe),
        "a pipe can be read only once, so it cannot give several variables; save it to a file",
    )
}

/// The positions of the inputs that have a variable. If none does, all are taken, so that reading them says why.
pub(crate) fn holding(reader: &Reader, inputs: &[Input], name: &str) -> Result<Vec<usize>> {
    let mut own = Vec::new();
    for (index, input) in inputs.iter().enumerate().filter(|_| inputs.len() > 1) {
        own.extend(reader.holds(input, name)?.then_some(index));
    }
    Ok(if own.is_empty() { (0..inputs.len()).collect() } else { own })
}

/// Fails if an input has none of the variables, whose own inputs are these.
pub(crate) fn check_all_used(inputs: &[Input], used: &[Vec<usize>]) -> Result<()> {
    let unused = (0..inputs.len()).find(|index| !used.iter().any(|own| own.contains(index)));
    unused.map_or(Ok(()), |index| {
        let name =
            inputs[index].path().map_or(format!("input {}", index + 1), |path| path.display().to_string());
        Err(Error::Setting(format!("{name} has none of the variables of --value")))
    })
}

/// Whether nearly all the samples of one set are in the other too, but for their units.
fn repeats(first: &Samples, second: &Samples) -> bool {
    let (mut pairs, mut counts) = (Vec::new(), [0; 2]);
    let others: HashMap<i64, _> = second.fields().map(|field| (field.key(), field)).collect();
    for (field, other) in first.fields().filter_map(|field| Some((field, others.get(&field.key())?))) {
        let known: HashMap<u64, &f64> = other.points().iter().map(hash_place).zip(other.values()).collect();
        let points = field.points();
        pairs.extend(
            points.iter().zip(field.values()).filter_map(|(u, &x)| Some([x, **known.get(&hash_place(u))?])),
        );
        counts = [counts[0] + points.len(), counts[1] + known.len()];
        if pairs.len() > COMPARED.1 {
            break;
        }
    }
    let means = [0, 1].map(|side| pairs.iter().map(|pair| pair[side]).sum::<f64>() / pairs.len() as f64);
    let moment = |a: usize, b: usize| {
        pairs.iter().map(|pair| (pair[a] - means[a]) * (pair[b] - means[b])).sum::<f64>()
    };
    pairs.len() >= COMPARED.0.max(counts[0].min(counts[1]) / 10)
        && moment(0, 1).powi(2) > (1.0 - REPEAT) * moment(0, 0) * moment(1, 1)
}

/// Fails unless some variables can inform each other.
pub(crate) fn check_data(all: &[&Dataset]) -> Result<()> {
    check_values(all.len(), true)?;
    let keys = |data: &Dataset| Vec::from_iter(data.samples().fields().map(|field| field.key()));
    for (index, data) in all.iter().enumerate() {
        let (name, own) = (data.description().value_name(), keys(data));
        for other in &all[..index] {
            let first = other.description().value_name();
            require(name != first, "--value names one variable twice")?;
            require(
                data.keys().has_same_steps(other.keys()),
                &format!(
                    "{first:?} and {name:?} do not have the same kind of times, so their fields cannot be matched"
                ),
            )?;
            require(
                !repeats(other.samples(), data.samples()),
                &format!(
                    "{name:?} repeats {first:?} exactly, but for any change of units, and so can add nothing; merge the two, or leave one out"
                ),
            )?;
        }
        let mut others =
            all.iter().enumerate().filter(|other| other.0 != index).flat_map(|other| keys(other.1));
        require(
            others.any(|key| own.binary_search(&key).is_ok()),
            &format!(
                "{name:?} shares no {} with the other variables, so nothing links them; leave out --joint",
                if data.samples().is_series() { "time step" } else { "replicate" }
            ),
        )?;
    }
    Ok(())
}

impl Session {
    /// Reads each of some variables from the inputs that have it, on the same steps. With no names it reads the reader's one.
    /// [`Session::fit_jointly`] has an example.
    ///
    /// # Errors
    /// If an input has none of them, or as [`Session::read`].
    pub fn read_variables(
        &self,
        reader: &Reader,
        inputs: &[Input],
        names: &[impl AsRef<str>],
    ) -> Result<Vec<Dataset>> {
        if names.is_empty() {
            return Ok(vec![self.read(reader, inputs)?]);
        }
        check_no_pipe(inputs, names.len())?;
        let used =
            names.iter().map(|name| holding(reader, inputs, name.as_ref())).collect::<Result<Vec<_>>>()?;
        check_all_used(inputs, &used)?;
        let mut all = Vec::<Dataset>::new();
        for (name, used) in names.iter().zip(used) {
            let reader = all.last().iter().fold(reader.clone(), |reader, last| reader.on_steps(last.keys()));
            all.push(self.read(
                &reader.value(name.as_ref()),
                &Vec::from_iter(used.into_iter().map(|own| inputs[own].clone())),
            )?);
        }
        Ok(all)
    }

    /// Reads those of a model's variables that the inputs have samples of, as its own data were read.
    ///
    /// # Errors
    /// If they have none of them, or as [`Session::read`].
    pub fn read_given(&self, reader: &Reader, inputs: &[Input], model: &Model) -> Result<Vec<Dataset>> {
        check_no_pipe(inputs, model.variables().count())?;
        let (mut all, mut failure) = (Vec::<Dataset>::new(), None);
        for own in model.variables().filter(|_| !inputs.is_empty()) {
            let (name, mut reader) = (own.description().value_name(), reader.clone().like(own.description()));
            let mut held = Vec::new();
            for input in inputs {
                held.extend((!model.is_joint() || reader.holds(input, name)?).then(|| input.clone()));
            }
            if model.is_joint() {
                reader =
                    all.last().iter().fold(reader.value(name), |reader, last| reader.on_steps(last.keys()));
            }
            match (!held.is_empty()).then(|| self.read(&reader, &held)).transpose() {
                Err(empty @ Error::File(sphericov_io::Error::NoSamples { .. })) => failure = Some(empty),
                Ok(None) => self.note(format_args!("there are no given samples of {name:?}")),
                found => all.extend(found?),
            }
        }
        if all.is_empty() && !inputs.is_empty() {
            return Err(failure
                .unwrap_or(Error::Setting("the given samples have none of the model's variables".into())));
        }
        Ok(all)
    }
}
