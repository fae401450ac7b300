//! Templates in TOML and JSON. One that is accepted must reach the agent unchanged.

#![cfg_attr(not(test), no_main)]

use ari_fuzz::samples;
use ari_template::Template;

fn seeds() -> Vec<Vec<u8>> {
    let json = samples::templates().into_iter().map(|template| template.to_json());
    json.chain(samples::template_files()).map(String::into_bytes).collect()
}

fn check(input: &[u8]) {
    let Ok(text) = str::from_utf8(input) else { return };
    for template in [Template::from_toml(text), Template::from_json(text)].into_iter().flatten() {
        assert_eq!(Template::from_json(&template.to_json()).unwrap().digest(), template.digest());
        template.input_schema();
        template.secret_header();
        template.outline("example.com", 40).size();
    }
}

ari_fuzz::target!();
