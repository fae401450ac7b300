//! What `ari-dispute` refuses. `wasm-tests/x402/dispute.test.js` runs it to the end.

use std::fs;
use std::process::Command;

#[test]
fn a_set_up_that_cannot_work_says_why_and_touches_no_file() {
    let directory = tempfile::tempdir().unwrap();
    let (taken, fresh) = (directory.path().join("taken"), directory.path().join("fresh"));
    fs::write(&taken, "an earlier key").unwrap();
    for (file, options, cause) in [
        (&taken, &[][..], "cannot create"),
        (&fresh, &["--window", "500"], "a window has 128, 256"),
        (&fresh, &["--template", "openai.talk"], "neither a built-in template nor a file"),
        (&fresh, &["--template", "github.search_issues"], "reads no value"),
        (&fresh, &["--template", "tavily.search", "--stream"], "does not stream"),
        (&fresh, &["--item", "video"], "is not an item"),
    ] {
        let mut command = Command::new(env!("CARGO_BIN_EXE_ari-dispute"));
        let output = command.arg("setup").arg(file).args(options).output().unwrap();
        let said = String::from_utf8_lossy(&output.stderr);
        assert!(!output.status.success() && said.contains(cause), "{options:?}: {said}");
    }
    assert_eq!(fs::read_to_string(&taken).unwrap(), "an earlier key");
    assert!(!fresh.exists());
}
