//! Turns the built-in templates into JSON, which keeps the TOML parser out of the agent.

use std::{env, error::Error, fmt::Write, fs, path::Path};

use serde_json::Value;

fn main() -> Result<(), Box<dyn Error>> {
    println!("cargo::rerun-if-changed=builtin");
    let mut paths = fs::read_dir("builtin")?
        .map(|entry| Ok(entry?.path()))
        .collect::<std::io::Result<Vec<_>>>()?;
    paths.retain(|path| path.extension().is_some_and(|extension| extension == "toml"));
    paths.sort();

    let mut table = String::from("&[\n");
    for path in paths {
        let template = read(&path).map_err(|error| format!("{}: {error}", path.display()))?;
        writeln!(table, "({}, {:?}),", template["name"], template.to_string())?;
    }
    table.push(']');
    Ok(fs::write(Path::new(&env::var("OUT_DIR")?).join("builtin.rs"), table)?)
}

/// A built-in may name a file that it `extends`, and then gives only what differs.
fn read(path: &Path) -> Result<Value, Box<dyn Error>> {
    let mut template: serde_json::Map<_, _> = toml::from_str(&fs::read_to_string(path)?)?;
    let mut merged = match template.remove("extends") {
        Some(Value::String(base)) => read(&path.with_file_name(base))?,
        _ => Value::Null,
    };
    merge(&mut merged, template.into());
    Ok(merged)
}

fn merge(base: &mut Value, changes: Value) {
    match (base, changes) {
        (Value::Object(base), Value::Object(changes)) => {
            for (key, value) in changes {
                merge(base.entry(key).or_insert(Value::Null), value);
            }
        }
        (base, changes) => *base = changes,
    }
}
