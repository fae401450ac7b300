//! Templates from the TOML files that operators write.

use toml::de::{DeTable, DeValue};

use crate::{Template, TemplateError, format::template::check_format};

impl Template {
    /// Reads a template file. The error names the line at fault.
    pub fn from_toml(source: &str) -> Result<Self, TemplateError> {
        let source = source.strip_prefix('\u{feff}').unwrap_or(source);
        let line_at =
            |offset: usize| 1 + source.bytes().take(offset).filter(|&byte| byte == b'\n').count();
        let syntax = |error: toml::de::Error| TemplateError {
            line: Some(line_at(error.span().map_or(0, |span| span.start))),
            ..TemplateError::at(&[], error.message().trim())
        };

        let document = DeTable::parse(source).map_err(syntax)?.into_inner();
        let locate = |error: TemplateError| TemplateError {
            line: Some(line_at(offset(&document, &error.key))),
            ..error
        };
        let format = document
            .get("format")
            .and_then(|format| format.get_ref().as_integer()?.as_str().parse().ok());
        check_format(format).map_err(locate)?;
        Self::new(toml::from_str(source).map_err(syntax)?).map_err(locate)
    }
}

/// Where the file has `key`, or else the nearest table around it.
fn offset(mut table: &DeTable<'_>, key: &[String]) -> usize {
    let mut offset = 0;
    for part in key {
        let Some((found, value)) = table.get_key_value(part.as_str()) else { break };
        offset = found.span().start;
        let DeValue::Table(inner) = value.get_ref() else { break };
        table = inner;
    }
    offset
}
