//! A catalogue from an ARI, and what an agent makes of it.

#![cfg_attr(not(test), no_main)]

use ari_fuzz::samples::{CALLS, CATALOG, lanes};
use ari_template::Catalog;

fn seeds() -> Vec<Vec<u8>> {
    let alone = CATALOG.providers.iter().map(|one| Catalog { providers: vec![one.clone()] });
    alone.map(|catalog| catalog.to_json().into_bytes()).collect()
}

fn check(input: &[u8]) {
    let Ok(Ok(catalog)) = str::from_utf8(input).map(Catalog::from_json) else { return };
    for mut options in lanes() {
        catalog.trusted(&options);
        // With every template pinned, the altered ones are filled too.
        for provider in &catalog.providers {
            _ = provider.check();
            options.pinned.extend(provider.templates.iter().map(|t| t.digest_at(&provider.host)));
        }
        for (name, arguments) in CALLS {
            _ = catalog.fill(name, arguments, &options);
        }
    }
}

ari_fuzz::target!();
