//! Everything public about one call.

use std::collections::{BTreeMap, BTreeSet};

use ari_circuit::Kind;
use serde::{Deserialize, Serialize};

use crate::{
    Error, Lane, MAX_HANDOVER_BODY, Owner, Result, Template, error::shown, request::padding,
    util::btree::inserted,
};

/// The entry of [`Shape::public`] that lists a call's items. No field can have this name.
pub(crate) const ITEMS: &str = "$items";

/// All that the ARI learns of a request. The agent chooses it, so every use checks it first.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Shape {
    /// The public fields that the call has, each as it stands on the wire. An entry whose name
    /// no field can have lists its billing items.
    pub public: BTreeMap<String, String>,
    /// How much room the private part takes.
    pub extent: Extent,
}

/// The padded size of what is private.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Extent {
    /// A call whose private fields a circuit assembles: a joint one, or a proven request.
    Joint {
        /// The size of each private field of the agent's that the call has.
        sizes: BTreeMap<String, usize>,
    },
    /// A call in the hand-over lane.
    Handover {
        /// The length of the whole body, pins included.
        body_len: usize,
        /// The objects that hold private members, and that the agent therefore writes unpinned.
        open: BTreeSet<String>,
    },
}

impl Shape {
    /// The lane that the call takes, unless it is a [proven request](crate::Proven).
    pub fn lane(&self) -> Lane {
        match self.extent {
            Extent::Joint { .. } => Lane::Joint,
            Extent::Handover { .. } => Lane::Handover,
        }
    }
}

impl Template {
    /// Refuses a shape that no call of this template has.
    pub(crate) fn check_shape(&self, shape: &Shape) -> Result<()> {
        let stranger = |name: &str, what| {
            Error::Invalid(format!("{} is not {what} of `{}`", shown(name), self.name()))
        };
        let seen = self.in_lane(shape.lane());
        for (name, value) in &shape.public {
            if name == ITEMS {
                self.check_items(value)?;
                continue;
            }
            let field = seen.fields().get(name).filter(|field| field.public);
            field.ok_or_else(|| stranger(name, "a public field"))?.check(name, value.as_bytes())?;
        }
        seen.check_present(true, &|name| shape.public.contains_key(name))?;

        match &shape.extent {
            Extent::Joint { sizes } => {
                for (name, &size) in sizes {
                    let field = self
                        .fields()
                        .get(name)
                        .filter(|field| !field.public && field.owner == Owner::Agent);
                    let field =
                        field.ok_or_else(|| stranger(name, "a private field of the agent's"))?;
                    field.check_length(name, size)?;
                    if size != padding::padded(size, field.bound()) {
                        return Err(Error::Invalid(format!(
                            "`{name}` has size {size}, which is not a padded size"
                        )));
                    }
                }
                self.check_present(false, &|name| sizes.contains_key(name))
            }
            Extent::Handover { body_len, open } => {
                if self.pins().is_none() {
                    return Err(self.joint_only());
                }
                if let Some(name) = open.iter().find(|name| !self.expanded().may_open(name)) {
                    return Err(stranger(name, "an open member"));
                }
                check_body_length(*body_len)
            }
        }
    }

    /// Refuses a list of items that is not some of this template's, in their order.
    pub(crate) fn check_items(&self, list: &str) -> Result<()> {
        let mut known = self.definition().billing.items.keys();
        match list.split(',').find(|&name| !known.any(|known| known == name)) {
            None => Ok(()),
            Some(name) => {
                Err(Error::Invalid(format!("{} is not an item of `{}`", shown(name), self.name())))
            }
        }
    }

    /// Refuses a call that lacks one of the agent's required public, or private, fields.
    pub(crate) fn check_present(&self, public: bool, present: &dyn Fn(&str) -> bool) -> Result<()> {
        let mut required = self
            .fields()
            .iter()
            .filter(|(_, f)| f.owner == Owner::Agent && f.public == public && !f.optional);
        match required.find(|(name, _)| !present(name)) {
            Some((name, _)) => Err(Error::Invalid(format!("`{name}` is missing"))),
            None => Ok(()),
        }
    }

    pub(crate) fn joint_only(&self) -> Error {
        Error::NotOffered(format!("`{}` runs only in the joint lane", self.name()))
    }

    /// The model that a call names, if this is a model's template.
    pub fn model(&self, shape: &Shape) -> Option<String> {
        let name = self.model_field()?;
        let value = shape.public.get(name)?;
        match self.fields().get(name)?.kind {
            Kind::JsonString => serde_json::from_str(&format!("\"{value}\"")).ok(),
            _ => Some(value.clone()),
        }
    }

    /// Whether the reply to a call is a stream of events.
    pub fn is_streamed(&self, shape: &Shape) -> bool {
        self.definition().stream.as_ref().is_some_and(|stream| {
            stream
                .when
                .as_ref()
                .is_none_or(|flag| self.effective(shape).get(flag).is_some_and(|on| on == "true"))
        })
    }

    /// The public fields of a call, with what the provider assumes for those that it lacks.
    pub(crate) fn effective(&self, shape: &Shape) -> BTreeMap<String, String> {
        let value = |name: &String| {
            let field = self.fields().get(name).filter(|field| field.public)?;
            let value = shape
                .public
                .get(name)
                .cloned()
                .or_else(|| field.constant(name, field.default.as_ref()?).ok());
            Some((name.clone(), value?))
        };
        inserted(self.fields().keys().filter_map(value))
    }
}

pub(crate) fn check_body_length(length: usize) -> Result<()> {
    if length > MAX_HANDOVER_BODY {
        return Err(Error::TooLarge(format!(
            "the body takes {length} bytes, and must stay below 16 MiB"
        )));
    }
    Ok(())
}
