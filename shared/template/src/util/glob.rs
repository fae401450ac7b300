//! Names with wildcards.

/// Whether `text` fits `pattern`, in which each `*` stands for any run of characters.
pub(crate) fn matches(pattern: &str, text: &str) -> bool {
    let Some((first, rest)) = pattern.split_once('*') else { return pattern == text };
    let (middle, last) = rest.rsplit_once('*').unwrap_or(("", rest));
    let inner = text.strip_prefix(first).and_then(|text| text.strip_suffix(last));
    inner.is_some_and(|inner| {
        middle.split('*').try_fold(inner, |text, part| Some(text.split_once(part)?.1)).is_some()
    })
}
