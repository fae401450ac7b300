//! Turns the built-in templates and presets into JSON, which keeps the TOML parser out of the agent.

use std::{env, error::Error, fmt::Write, fs, path::Path};

use serde_json::Value;

#[path = "src/catalog/builtin/merge.rs"]
mod merge;

fn main() -> Result<(), Box<dyn Error>> {
    println!("cargo::rerun-if-changed=builtin");
    println!("cargo::rerun-if-changed=presets");
    for (folder, table) in
        [("builtin", "current"), ("builtin/revision-1", "revision_1"), ("presets", "presets")]
    {
        fs::write(Path::new(&env::var("OUT_DIR")?).join(format!("{table}.rs")), list(folder)?)?;
    }
    Ok(())
}

/// The files of `folder`, each by its name and as JSON, in the form of a Rust slice.
fn list(folder: &str) -> Result<String, Box<dyn Error>> {
    let mut paths = fs::read_dir(folder)?
        .map(|entry| Ok(entry?.path()))
        .collect::<std::io::Result<Vec<_>>>()?;
    paths.retain(|path| path.extension().is_some_and(|end| end == "toml" || end == "json"));
    paths.sort();

    let mut table = String::from("&[\n");
    for path in paths {
        let mut contents = read(&path).map_err(|error| format!("{}: {error}", path.display()))?;
        // Each preset must say where it is from and when it was checked. The agent need not carry that.
        for note in ["source", "checked"].into_iter().filter(|_| folder == "presets") {
            let stated = contents.as_object_mut().and_then(|preset| preset.remove(note));
            stated.ok_or_else(|| format!("{} lacks `{note}`", path.display()))?;
        }
        writeln!(table, "({}, {:?}),", contents["name"], contents.to_string())?;
    }
    Ok(table + "]")
}

/// A file may name another that it `extends`, and then gives only what differs.
fn read(path: &Path) -> Result<Value, Box<dyn Error>> {
    let text = fs::read_to_string(path)?;
    if path.extension().is_some_and(|end| end == "json") {
        return Ok(serde_json::from_str(&text)?);
    }
    let mut contents: serde_json::Map<_, _> = toml::from_str(&text)?;
    let mut merged = match contents.remove("extends") {
        Some(Value::String(base)) => read(&path.with_file_name(base))?,
        _ => Value::Null,
    };
    merge::merge(&mut merged, contents.into());
    Ok(merged)
}
