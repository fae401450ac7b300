//! What both sides make of a call's template and shape: the records that will carry it.

use ari_template::{Lane, Shape, Template};
use ari_tls::record::APPLICATION_DATA;

use crate::handover::{Upload, opening, proven};
use crate::query::Draft;
use crate::streams::LAST_STREAM;
use crate::wire::Credential;
use crate::{Error, Mode, Result};

/// A request, before any private byte is in it.
pub(crate) enum Request {
    /// One joint record.
    Joint(Draft),
    /// Records that the agent encrypts, after the joint ones that hand over an HTTP/1.1 connection.
    Handover(Option<[Draft; 2]>, Box<Upload>),
    /// One record that the agent encrypts and proves in full.
    Proven(proven::Request),
}

impl Request {
    /// `stream` is the one that the call would take on HTTP/2.
    pub fn new(
        template: &Template,
        shape: &Shape,
        (host, credential): (&str, &Credential),
        mode: Mode,
        stream: u32,
    ) -> Result<Self> {
        if mode.lane_of(shape) == Lane::Joint {
            let layout = template.layout(host, shape, credential.len.into())?;
            return Ok(Self::Joint(Draft::new(layout, APPLICATION_DATA)));
        }
        opening::check_header(template, credential)?;
        if mode == Mode::HandoverH1 {
            let terms = template.handover(host, shape)?;
            let opening = opening::http1(host, &terms, credential)?;
            return Ok(Self::Handover(Some(opening), Box::new(Upload::http1(terms))));
        }
        if stream > LAST_STREAM {
            return Err(Error::provider_closed());
        }
        let has_key = credential.header.is_some();
        if shape.lane() == Lane::Joint {
            let terms = template.proven(host, shape)?;
            return proven::Request::new(terms, host, stream, has_key).map(Self::Proven);
        }
        let upload = Upload::http2(template.handover(host, shape)?, host, stream, has_key)?;
        Ok(Self::Handover(None, Box::new(upload)))
    }
}
