//! The template format: how it is read, and what makes a template valid.

pub(crate) mod check;
pub(crate) mod definition;
pub(crate) mod formula;
pub(crate) mod json;
pub(crate) mod pattern;
pub(crate) mod schema;
pub(crate) mod status_range;
pub(crate) mod template;
#[cfg(feature = "toml")]
mod toml_file;
pub(crate) mod value;
pub(crate) mod value_path;
