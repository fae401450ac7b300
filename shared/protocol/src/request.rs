//! What both sides make of a call's template and shape: the records that will carry it.

use ari_template::{Shape, Template};
use ari_tls::record::APPLICATION_DATA;

use crate::handover::{Upload, opening};
use crate::query::Draft;
use crate::wire::Credential;
use crate::{Error, Mode, Result};

/// A request, before any private byte is in it.
pub(crate) enum Request {
    /// One joint record.
    Joint(Draft),
    /// Records that the agent encrypts, after the joint ones that hand over an HTTP/1.1 connection.
    Handover(Option<[Draft; 2]>, Box<Upload>),
}

impl Request {
    /// `stream` is the next stream of an HTTP/2 connection, if it has one left.
    pub fn new(
        template: &Template,
        shape: &Shape,
        (host, credential): (&str, &Credential),
        mode: Mode,
        stream: Option<u32>,
    ) -> Result<Self> {
        if mode == Mode::Joint {
            let layout = template.layout(host, shape, credential.len.into())?;
            return Ok(Self::Joint(Draft::new(layout, APPLICATION_DATA)));
        }
        let terms = template.handover(host, shape)?;
        opening::check_header(&terms, credential)?;
        if mode == Mode::HandoverH1 {
            let opening = opening::http1(host, &terms, credential)?;
            return Ok(Self::Handover(Some(opening), Box::new(Upload::http1(terms))));
        }
        let stream =
            stream.filter(|&id| id <= opening::LAST_STREAM).ok_or_else(Error::provider_closed)?;
        let upload = Upload::http2(terms, host, stream, credential.header.is_some())?;
        Ok(Self::Handover(None, Box::new(upload)))
    }
}
