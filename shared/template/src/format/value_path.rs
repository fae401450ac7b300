//! The paths by which a billing table names values of a reply.

/// Where a billed value lies in a reply.
pub(crate) struct ValuePath {
    pub path: Vec<String>,
    pub optional: bool,
}

impl ValuePath {
    pub fn parse(text: &str, under: Option<&str>) -> Self {
        let (path, optional) = text.strip_suffix('?').map_or((text, false), |path| (path, true));
        Self {
            path: under
                .into_iter()
                .chain([path])
                .flat_map(|keys| keys.split('.'))
                .map(String::from)
                .collect(),
            optional,
        }
    }
}
