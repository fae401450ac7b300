//! Handshakes with a peer that knows the handshake keys, as any interceptor does, but not the key
//! of the certificate.

use ari_stand_in::{CertificateOptions, ClientAuth, KeyKind, Options};
use ari_tls::handshake::{ServerHello, Verified};
use ari_tls::record::{APPLICATION_DATA, HANDSHAKE};
use ari_tls::{Error, Result, TrafficSecret, Trust};
use fastrand::Rng;
use sha2::{Digest, Sha256};

use crate::pair::{HOST, NOW, Server, Stage, hello, read_flight, read_hello};
use crate::{assert_fails, mutate};

const CERTIFICATE: usize = 2;
const CERTIFICATE_VERIFY: usize = 3;

/// A real server's messages, to replay with changes.
struct Recording {
    hello: Vec<u8>,
    /// EncryptedExtensions, CertificateRequest, Certificate, CertificateVerify and Finished.
    messages: Vec<Vec<u8>>,
    secret: TrafficSecret,
    trust: Trust,
}

fn server_hello(record: &[u8]) -> Result<ServerHello> {
    read_hello(hello(HOST, &["h2"])?.1, &mut [record.to_vec()].into_iter())
}

impl Recording {
    fn new(key: KeyKind) -> Self {
        let certificate = CertificateOptions { key, ..Default::default() };
        let client_auth = ClientAuth::Optional;
        let mut server = Server::new(Options { certificate, client_auth, ..Options::default() });
        let records = server.exchange(&hello(HOST, &["h2"]).unwrap().0);
        let hello = server_hello(&records[0]).unwrap();
        let secret = Stage::handshake(&hello).derive("s hs traffic", &hello.transcript_hash);

        let encrypted = (0..).zip(records.iter().filter(|record| record[0] == APPLICATION_DATA));
        let mut flight: Vec<u8> =
            encrypted.flat_map(|(i, r)| secret.keys().open(i, r).unwrap().content).collect();
        let mut messages = Vec::new();
        while let [_, a, b, c, ..] = flight[..] {
            messages.push(flight.drain(..4 + u32::from_be_bytes([0, a, b, c]) as usize).collect());
        }
        Self { hello: records[0].clone(), messages, secret, trust: server.trust }
    }

    fn replay(&self, flight: &[u8]) -> Result<Verified> {
        let state = server_hello(&self.hello)?.into_flight(self.secret.clone(), &self.trust, NOW);
        let record = self.secret.keys().seal(0, &[flight, &[HANDSHAKE]].concat())?;
        read_flight(state, &mut [record].into_iter())
    }

    /// Replays the flight with a change, under a Finished that fits the change.
    fn forge(&self, change: impl FnOnce(&mut Vec<Vec<u8>>)) -> Result<Verified> {
        let mut messages = self.messages[..4].to_vec();
        change(&mut messages);
        let flight = messages.concat();
        let transcript = [&hello(HOST, &["h2"])?.0[5..], &self.hello[5..], &flight].concat();
        let finished = self.secret.finished(&Sha256::digest(transcript).into());
        self.replay(&[&flight[..], &[20, 0, 0, 32], &finished].concat())
    }
}

fn flip_last_bit(bytes: &mut [u8]) {
    *bytes.last_mut().unwrap() ^= 1;
}

#[test]
fn forged_signatures_are_untrusted() {
    for key in [KeyKind::P256, KeyKind::P384, KeyKind::Ed25519, KeyKind::Rsa] {
        let recording = Recording::new(key);
        let certificates = &recording.messages[CERTIFICATE];
        let leaf_end = 11 + usize::from(u16::from_be_bytes([certificates[9], certificates[10]]));
        let fingerprint = recording.forge(|_| {}).unwrap().fingerprint;
        assert_eq!(fingerprint[..], Sha256::digest(&certificates[11..leaf_end])[..]);

        let forged = recording.forge(|m| flip_last_bit(&mut m[CERTIFICATE_VERIFY]));
        assert_fails(forged, "its signature of the handshake");
        let forged = recording.forge(|m| flip_last_bit(&mut m[CERTIFICATE][..leaf_end]));
        assert_fails(forged, "a signature in its certificate chain");
    }
}

#[test]
fn no_step_can_be_skipped_or_weakened() {
    let recording = Recording::new(KeyKind::Rsa);
    assert_fails(recording.forge(|m| m.truncate(CERTIFICATE_VERIFY)), "out of order");
    assert_fails(recording.forge(|m| m.truncate(CERTIFICATE)), "out of order");
    assert_fails(recording.forge(|m| m.insert(1, m[1].clone())), "out of order");
    assert_fails(
        recording.forge(|m| m[CERTIFICATE] = vec![11, 0, 0, 4, 0, 0, 0, 0]),
        "no certificate",
    );
    let pkcs1 = |m: &mut Vec<Vec<u8>>| m[CERTIFICATE_VERIFY][4..6].copy_from_slice(&[4, 1]);
    assert_fails(recording.forge(pkcs1), "scheme that is not allowed");
    let alpn = vec![8, 0, 0, 11, 0, 9, 0, 16, 0, 5, 0, 3, 2, b'h', b'3'];
    assert_fails(recording.forge(|m| m[0] = alpn), "ALPN name that was not offered");

    let mut flight = recording.messages.concat();
    assert_fails(recording.replay(&[&flight[..], &[4]].concat()), "straddles");
    assert_fails(recording.replay(&[8, 0xff, 0xff, 0xff]), "more than 128 KiB");
    flip_last_bit(&mut flight);
    assert_fails(recording.replay(&flight), "Finished message is wrong");
}

#[test]
fn the_wrong_secret_reads_as_tampering() {
    let recording = Recording::new(KeyKind::P256);
    let state = server_hello(&recording.hello).unwrap().into_flight(
        TrafficSecret([0; 32]),
        &recording.trust,
        NOW,
    );
    let record = recording.secret.keys().seal(0, &[8, HANDSHAKE]).unwrap();
    assert_eq!(read_flight(state, &mut [record].into_iter()).err(), Some(Error::BadRecordMac));
}

#[test]
fn a_server_hello_must_answer_the_offer() {
    let honest = Recording::new(KeyKind::P256).hello;
    let changed = |at: usize, bytes: &[u8]| {
        let mut record = honest.clone();
        record[at..at + bytes.len()].copy_from_slice(bytes);
        server_hello(&record)
    };
    let find =
        |bytes: &[u8]| 79 + honest[79..].windows(bytes.len()).position(|w| w == bytes).unwrap();
    assert_fails(changed(11, &Sha256::digest("HelloRetryRequest")), "HelloRetryRequest");
    assert_fails(changed(44, &[9]), "does not answer");
    assert_fails(changed(76, &[0x13, 2]), "does not support TLS_AES_128_GCM_SHA256");
    assert_fails(changed(find(&[0, 43, 0, 2, 3, 4]) + 5, &[3]), "does not support TLS 1.3");
    assert_fails(changed(find(&[0, 23, 0, 65, 4]), &[0, 29]), "P-256");
    assert_fails(changed(find(&[0, 23, 0, 65, 4]) + 5, &[7; 64]), "not a point");
    assert_fails(server_hello(b"HTTP/1.1 400 Bad Request\r\n"), "not TLS");
}

#[test]
fn no_mutation_of_a_handshake_verifies() {
    let mut rng = Rng::with_seed(1);
    for key in [KeyKind::P256, KeyKind::Rsa] {
        let recording = Recording::new(key);
        let (flight, hash) =
            (recording.messages.concat(), server_hello(&recording.hello).unwrap().transcript_hash);
        for _ in 0..300 {
            let mutant = mutate(&mut rng, &flight);
            assert!(mutant == flight || recording.replay(&mutant).is_err());
            let mutant = mutate(&mut rng, &recording.hello);
            let same = server_hello(&mutant).is_ok_and(|hello| hello.transcript_hash == hash);
            assert!(!same || mutant[3..] == recording.hello[3..]);
        }
    }
}
