//! The rule on which crate may use which.

use anyhow::{Context, Result, ensure};

use crate::process::{cargo, metadata, output};

/// The crates from the bottom up, each with how many of the first it may use.
const LAYERS: [(&str, usize); 10] = [
    ("sphere-core", 0),
    ("sph-operators", 1),
    ("rkhs-solve", 0),
    ("sphericov", 3),
    ("sphericov-sim", 4),
    ("sphericov-predict", 4),
    ("sphericov-io", 6),
    ("sphericov-plot", 7),
    ("sphericov-workflow", 8),
    ("sphericov-cli", 9),
];

pub fn check() -> Result<()> {
    let metadata = metadata()?;
    for package in metadata["packages"]
        .as_array()
        .context("no packages")?
        .iter()
        .filter(|package| package["publish"].is_null())
    {
        let name = package["name"].as_str().context("no name")?;
        let allowed = LAYERS
            .iter()
            .find(|layer| layer.0 == name)
            .with_context(|| format!("{name} is not a known layer"))?
            .1;
        for dependency in package["dependencies"]
            .as_array()
            .context("no dependencies")?
            .iter()
            .filter(|dependency| !dependency["path"].is_null())
        {
            ensure!(
                LAYERS[..allowed].iter().any(|layer| dependency["name"] == layer.0),
                "{name} may not depend on {}",
                dependency["name"]
            );
        }
        output(&mut cargo(&["check", "--package", name]))?;
        if !package["features"]["serde"].is_null() {
            output(&mut cargo(&["check", "--package", name, "--features", "serde"]))?;
        }
        println!("{name} builds alone, on layers that it may use");
    }
    Ok(())
}
