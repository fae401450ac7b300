//! Whether a provider may have served a call, judged by the sizes of its records alone.

use ari_tls::record::{CLOSE_NOTIFY, HEADER_LEN, TAG_LEN};

use crate::Mode;

/// More than a record of HTTP/2 control frames usually holds, and less than a reply's head.
const CHATTER: usize = 64;

/// The provider's records since a request was sent.
#[derive(Default)]
pub(super) struct Tally {
    largest: usize,
    total: usize,
}

impl Tally {
    pub fn count(&mut self, record: &[u8]) {
        let len = record.len().saturating_sub(HEADER_LEN + TAG_LEN);
        self.largest = self.largest.max(len);
        self.total = self.total.saturating_add(len);
    }

    /// False only if nothing came that could have been a reply: one alert, or a few control frames.
    pub fn may_be_reply(&self, mode: Mode, uploaded: bool) -> bool {
        match mode {
            Mode::HandoverH2 => self.largest > CHATTER || uploaded && self.total > 4 * CHATTER,
            Mode::Joint | Mode::HandoverH1 => self.total > CLOSE_NOTIFY.len(),
        }
    }
}
