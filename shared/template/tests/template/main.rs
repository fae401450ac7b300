//! Templates as their users meet them: written in files, filled by callers, and checked by an ARI.

use ari_template::{Dialect, Provider, builtin_names};

#[test]
fn every_built_in_loads() {
    for name in builtin_names() {
        let provider =
            Provider::compatible(name, name, Some("example.com"), Dialect::default()).unwrap();
        assert!(!provider.templates.is_empty(), "{name}");
    }
}
