//! The commands, flags and values of the last release. Lines are added to the list at a release, and never removed.

use std::process::Command;

#[test]
fn every_released_flag_and_value_is_still_offered() {
    let listed = include_str!("data/released-flags.txt").lines();
    for (command, words) in listed.map(|line| line.split_once(": ").unwrap()) {
        let help = Command::new(env!("CARGO_BIN_EXE_sphericov")).args([command, "--help"]).output().unwrap();
        assert!(help.status.success(), "the command {command} is gone");
        let help = String::from_utf8(help.stdout).unwrap();
        // Only where options and their values are defined, not where an example or a description names them.
        let defining =
            help.lines().map(str::trim).filter_map(|line| match line.split_once("[possible values:") {
                Some((_, values)) if !line.starts_with('-') => Some(values.to_owned()),
                Some((_, values)) => Some(format!("{} {values}", line.split("  ").next()?)),
                None => line.starts_with('-').then(|| line.split("  ").next().unwrap_or(line).to_owned()),
            });
        let defining = defining.collect::<Vec<_>>().join(" ");
        let offered: Vec<&str> = defining.split(|c: char| !c.is_alphanumeric() && c != '-').collect();
        for word in words.split(' ') {
            assert!(offered.contains(&word), "{command} no longer offers {word}");
        }
    }
}
