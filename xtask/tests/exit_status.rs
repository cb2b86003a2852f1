//! CI relies on the exit status.

use std::process::Command;

#[test]
fn a_rate_check_that_runs_nothing_fails() {
    for (arguments, cause) in [(["--only", "absent"], "no case"), (["--family", "absent"], "no family")] {
        let output = Command::new(env!("CARGO_BIN_EXE_xtask")).arg("rates").args(arguments).output().unwrap();
        assert!(!output.status.success() && String::from_utf8_lossy(&output.stderr).contains(cause));
    }
}
