//! The rule on which crate may use which.

use std::ops::Range;

use anyhow::{Context, Result, ensure};
use serde_json::Value;

use crate::process::{cargo, metadata, output};

/// Every crate from the bottom up, each with the positions in this list of those that it may use.
const LAYERS: [(&str, Range<usize>); 14] = [
    ("sphere-core", 0..0),
    ("sph-operators", 0..1),
    ("rkhs-solve", 0..0),
    ("sphere-gp", 0..3),
    ("sphericov", 0..4),
    ("sphericov-sim", 0..5),
    ("sphericov-predict", 0..5),
    ("sphericov-io", 0..7),
    ("sphericov-plot", 0..8),
    ("sphericov-workflow", 0..9),
    ("sphericov-cli", 0..10),
    ("sphericov-py", 9..11),
    ("sphericov-benches", 0..10),
    ("xtask", 0..10),
];

/// Fails unless a package of `cargo metadata` is a layer, and uses only those that it may.
fn check_dependencies(package: &Value) -> Result<&str> {
    let name = package["name"].as_str().context("no name")?;
    let layer = LAYERS.iter().find(|layer| layer.0 == name);
    let allowed = &LAYERS[layer.with_context(|| format!("{name} is not a known layer"))?.1.clone()];
    for used in package["dependencies"].as_array().context("no dependencies")? {
        let is_allowed = used["path"].is_null() || allowed.iter().any(|layer| used["name"] == layer.0);
        ensure!(is_allowed, "{name} may not depend on {}", used["name"]);
    }
    Ok(name)
}

pub fn check() -> Result<()> {
    let metadata = metadata()?;
    let packages = metadata["packages"].as_array().context("no packages")?;
    let names = packages.iter().map(check_dependencies).collect::<Result<Vec<_>>>()?;
    for (name, package) in names.into_iter().zip(packages) {
        output(&mut cargo(&["check", "--package", name]))?;
        if package["features"].as_object().is_some_and(|features| !features.is_empty()) {
            output(&mut cargo(&["check", "--package", name, "--all-features"]))?;
        }
        println!("{name} builds alone, on layers that it may use");
    }
    Ok(())
}

#[test]
fn a_crate_that_is_unknown_or_uses_the_wrong_layer_is_refused() {
    let passes = |name: &str, used: &str| {
        check_dependencies(&serde_json::json!({"name": name, "dependencies": [{"name": used, "path": ".."}]}))
            .is_ok()
    };
    assert!(passes("sphericov", "rkhs-solve") && passes("sphericov-py", "sphericov-workflow"));
    assert!(!passes("rkhs-solve", "sphere-core") && !passes("sphericov-py", "sphericov-io"));
    assert!(!passes("stranger", "sphere-core"));
}
