//! Collecting into a B-tree, with less code than `collect`.

/// A map or set of these entries, inserted one by one. Of two with one key, the later stays.
///
/// `collect` sorts them first, and each use of it adds a sorting routine to the agent's module.
pub(crate) fn inserted<T, C: Default + Extend<T>>(entries: impl Iterator<Item = T>) -> C {
    let mut collection = C::default();
    collection.extend(entries);
    collection
}
