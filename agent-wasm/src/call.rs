//! A call that is filled in, and not yet asked for.

use ari_template::{Filled, Money};
use serde_json::json;
use wasm_bindgen::prelude::*;

/// A call that fits its template.
#[wasm_bindgen]
pub struct Call(pub(crate) Filled);

#[wasm_bindgen]
impl Call {
    /// Where it goes, and under which template.
    pub fn about(&self) -> String {
        let Filled { provider, host, lane, template, added_usage, hold, shape, .. } = &self.0;
        let about = json!({
            "route": { "provider": provider, "host": host, "lane": lane },
            "template": { "name": template.name(), "digest": template.digest_at(host).to_string() },
            "addedUsage": added_usage,
            "streamed": template.billing(shape).is_ok_and(|rule| rule.selector.events),
            "hold": Money::saturating(*hold),
        });
        about.to_string()
    }
}
