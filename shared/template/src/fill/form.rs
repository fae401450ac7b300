//! A body that a caller sent as a form, for a template that sends JSON.

use ari_circuit::Kind;
use serde_json::{Value, value::RawValue};
use zeroize::Zeroizing;

use crate::{Error, Request, Result, Template, fill::parse::decode};

/// The JSON object that the request's body stands for, if it is a form and the template takes those.
///
/// A form has only text. For a JSON value that is read as JSON, where it is.
pub(crate) fn to_json(
    template: &Template,
    request: &Request<'_>,
) -> Result<Option<Zeroizing<String>>> {
    let is_form = request.headers.iter().any(|(name, value)| {
        let media_type = value.split(';').next().unwrap_or_default().trim();
        name.eq_ignore_ascii_case("content-type")
            && media_type.eq_ignore_ascii_case("application/x-www-form-urlencoded")
    });
    // `curl -d` labels JSON as a form too.
    let is_json = request.body.trim_ascii_start().starts_with(b"{");
    if !is_form || is_json || !template.definition().http.as_ref().is_some_and(|http| http.forms) {
        return Ok(None);
    }
    crate::request::shape::check_body_length(request.body.len())?;
    let form =
        str::from_utf8(request.body).map_err(|_| Error::Invalid("the body is not UTF-8".into()))?;
    let mut json = Zeroizing::new(String::from("{"));
    for pair in form.split('&').filter(|pair| !pair.is_empty()) {
        let (name, value) = pair.split_once('=').unwrap_or((pair, ""));
        let name = decode("a member's name", name)?;
        let value = decode(&name, &Zeroizing::new(value.replace('+', "%20")))?;
        let takes_json = template.fields().get(&*name).is_some_and(|f| f.kind == Kind::JsonValue);
        let comma = if json.len() > 1 { "," } else { "" };
        json.push_str(&format!("{comma}{}:", Value::from(name.as_str())));
        match serde_json::from_str::<&RawValue>(&value) {
            Ok(raw) if takes_json => json.push_str(raw.get()),
            _ => json.push_str(&Value::from(value.as_str()).to_string()),
        }
    }
    json.push('}');
    Ok(Some(json))
}
