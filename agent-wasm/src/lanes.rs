//! What an agent has found out about the lanes that each provider allows.

use std::cell::RefCell;
use std::collections::BTreeSet;

use ari_protocol::{Code, Error, Result};
use ari_template::LaneChoice;

pub struct Lanes {
    choice: LaneChoice,
    /// The providers that were seen to lack HTTP/2, and those where hand-over failed.
    http1_only: RefCell<BTreeSet<String>>,
    joint_only: RefCell<BTreeSet<String>>,
}

impl Lanes {
    pub fn new(choice: LaneChoice) -> Self {
        Self { choice, http1_only: RefCell::default(), joint_only: RefCell::default() }
    }

    pub fn http1_only(&self) -> BTreeSet<String> {
        self.http1_only.borrow().clone()
    }

    pub fn is_joint_only(&self, provider: &str) -> bool {
        self.joint_only.borrow().contains(provider)
    }

    pub fn note_http1(&self, provider: &str) {
        self.http1_only.borrow_mut().insert(provider.into());
    }

    /// Passes on the `result` of a step with a provider, and learns from it.
    pub fn note<T>(&self, provider: &str, result: Result<T>) -> Result<T> {
        let unavailable = matches!(result, Err(Error { code: Code::HandoverUnavailable, .. }));
        if unavailable && self.choice == LaneChoice::Auto {
            self.joint_only.borrow_mut().insert(provider.into());
        }
        result
    }
}
