//! Lays one JSON document over another. The build script uses this too.

use serde_json::Value;

/// Objects merge member by member, and any other value replaces what was there.
pub(crate) fn merge(base: &mut Value, changes: Value) {
    match (base, changes) {
        (Value::Object(base), Value::Object(changes)) => {
            for (key, value) in changes {
                merge(base.entry(key).or_insert(Value::Null), value);
            }
        }
        (base, changes) => *base = changes,
    }
}
