//! The things that a template can count.

use crate::{Error, Result, error::shown};

pub(super) const MILLION: u128 = 1_000_000;
pub(super) const TEBIBYTE: u128 = 1 << 40;

/// Something that a template can count.
pub(crate) struct Class {
    pub name: &'static str,
    /// How many of it a price is for.
    pub unit: u128,
    /// `input` or `output`, whose hold covers it.
    pub part_of: Option<&'static str>,
    /// The class whose price applies if this one has none.
    pub(super) fallback: Option<&'static str>,
    /// Whether a template that counts it must have a price for it.
    pub(super) essential: bool,
}

pub(crate) const CLASSES: [Class; 16] = [
    Class { essential: true, ..Class::per("input", MILLION) },
    Class::part("cached_input", "input", "input"),
    Class::part("cache_write", "input", "input"),
    Class::part("cache_write_1h", "input", "cache_write"),
    Class::part("audio_input", "input", "input"),
    Class::part("cached_audio_input", "input", "cached_input"),
    Class { essential: true, ..Class::per("output", MILLION) },
    Class::part("audio_output", "output", "output"),
    Class::part("image_output", "output", "output"),
    Class::per("search", 1),
    Class::per("code_execution", 1),
    Class::per("file_search", 1),
    Class::per("call", 1),
    Class::per("success", 1),
    Class::per("credit", 1),
    Class::per("bytes", TEBIBYTE),
];

impl Class {
    const fn per(name: &'static str, unit: u128) -> Self {
        Self { name, unit, part_of: None, fallback: None, essential: false }
    }

    const fn part(name: &'static str, of: &'static str, fallback: &'static str) -> Self {
        Self { part_of: Some(of), fallback: Some(fallback), ..Self::per(name, MILLION) }
    }

    pub fn named(name: &str) -> Option<&'static Self> {
        CLASSES.iter().find(|class| class.name == name)
    }

    pub fn known(name: &str) -> Result<&'static Self> {
        Self::named(name).ok_or_else(|| {
            let names: Vec<_> = CLASSES.iter().map(|class| class.name).collect();
            let names = names.join(", ");
            Error::Invalid(format!("{} is not a price; the prices are {names}", shown(name)))
        })
    }

    /// Whether this is `whole`, or a part of it.
    pub fn is_within(&self, whole: &str) -> bool {
        self.name == whole || self.part_of == Some(whole)
    }
}
