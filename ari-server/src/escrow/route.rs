//! `/v1/x402`: the payment requirement, the answer to a payment, and a call's statement.

use ari_statement::Word;
use axum::Json;
use axum::extract::Query;
use axum::http::header::{AUTHORIZATION, HOST, WWW_AUTHENTICATE};
use axum::http::{HeaderMap, StatusCode, Uri};
use axum::response::{IntoResponse, Response};
use base64::prelude::{BASE64_STANDARD, Engine};
use serde::Deserialize;
use serde_json::{Value, json};

use super::chain::Token;
use super::payment::{self, Outcome, Refusal, Taken};
use super::wire::{self, Amount, Correction, Payment};
use super::{Escrow, statement};
use crate::ledger::{self, Units, units};
use crate::node::Node;
use crate::secret::Secret;

/// The room that a voucher is asked to leave unless `?amount=` says otherwise: ten cents.
const USUAL_AMOUNT: Units = 100_000;

const UNAUTHORIZED: &str =
    "this needs the channel's key as a bearer token; a new deposit sets another";

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Parameters {
    amount: Option<Amount>,
    /// Both ask for a call's statement.
    call: Option<String>,
    verifying_key: Option<Word>,
}

/// Answers a request, which may carry a payment or ask for a statement.
pub(crate) async fn answer(
    node: &Node,
    escrows: &[Escrow],
    uri: &Uri,
    headers: &HeaderMap,
) -> Response {
    let Some(standard) = escrows.first() else {
        return failure(
            StatusCode::NOT_FOUND,
            "this ARI takes no x402 payments; ask its operator for a key",
        );
    };
    let parameters = match Query::<Parameters>::try_from_uri(uri) {
        Ok(Query(parameters)) => parameters,
        Err(error) => return failure(StatusCode::BAD_REQUEST, error.body_text()),
    };
    let mut offered = Vec::new();
    for escrow in escrows {
        match escrow.token().await {
            Ok(token) => offered.push((escrow, token)),
            Err(error) => return chain_failure(&error),
        }
    }
    let amount =
        parameters.amount.map_or(USUAL_AMOUNT.min(standard.settings.min_deposit), |it| it.0);
    let mut offer = Offer { escrows: offered, amount, resource: resource(node, uri, headers) };

    if let (Some(call), Some(verifying_key)) = (&parameters.call, parameters.verifying_key) {
        let Some(escrow) = escrows.iter().find(|escrow| escrow.circuit.is_some()) else {
            return failure(StatusCode::NOT_FOUND, "this ARI has no escrow that checks proofs");
        };
        let signed = match bearer(headers) {
            Ok(Some(key)) => {
                statement::sign(&node.ledger, escrow, (call, verifying_key), &key).await
            }
            Ok(None) => Err(Refusal::Unauthorized),
            Err(cause) => return failure(StatusCode::BAD_REQUEST, cause),
        };
        return match signed {
            Ok(Some(signed)) => Json(signed).into_response(),
            Ok(None) => failure(StatusCode::CONFLICT, "the call is still open"),
            Err(refusal) => offer.refuse(refusal),
        };
    }

    let Some(header) = headers.get("payment-signature") else {
        return offer.required(
            "PAYMENT-SIGNATURE header is required",
            "deposit into escrow to get a key",
            None,
        );
    };
    let (payment, key) = match (decode(header.as_bytes()), bearer(headers)) {
        (Ok(payment), Ok(key)) => (payment, key),
        (Err(cause), _) | (_, Err(cause)) => return failure(StatusCode::BAD_REQUEST, cause),
    };
    let named = escrows.iter().find(|escrow| escrow.scheme() == payment.accepted.scheme);
    let escrow = named.unwrap_or(standard);
    // A correction is of one channel, and so of one escrow.
    offer.escrows.retain(|(offered, _)| offered.id == escrow.id);
    match payment::take(node, escrow, &payment, key).await {
        Ok(taken) => success(escrow, &payment, taken),
        Err(refusal) => offer.refuse(refusal),
    }
}

struct Offer<'a> {
    escrows: Vec<(&'a Escrow, &'a Token)>,
    amount: Units,
    resource: String,
}

impl Offer<'_> {
    fn refuse(&self, refusal: Refusal) -> Response {
        match refusal {
            Refusal::Invalid(code, cause, correction) => self.required(
                &format!("invalid_batch_settlement_evm_{code}"),
                &cause,
                correction.as_deref(),
            ),
            Refusal::Unauthorized => {
                ([(WWW_AUTHENTICATE, "Bearer")], failure(StatusCode::UNAUTHORIZED, UNAUTHORIZED))
                    .into_response()
            }
            Refusal::Chain(error) => chain_failure(&error),
            Refusal::Ledger(error) => match error {
                ledger::Error::DepositLimit(_) => {
                    failure(StatusCode::TOO_MANY_REQUESTS, error.to_string())
                }
                ledger::Error::Revoked | ledger::Error::Expired | ledger::Error::KeyTaken => {
                    failure(StatusCode::FORBIDDEN, error.to_string())
                }
                _ => {
                    tracing::error!(%error, "cannot enter a payment");
                    failure(
                        StatusCode::SERVICE_UNAVAILABLE,
                        "the ARI cannot reach its ledger; try again shortly",
                    )
                }
            },
        }
    }

    fn required(&self, error: &str, message: &str, correction: Option<&Correction>) -> Response {
        let requirement =
            |&(escrow, token)| wire::requirement(escrow, token, self.amount, correction);
        let required = json!({
            "x402Version": wire::VERSION,
            "error": error,
            "resource": {
                "url": self.resource,
                "description": "A key for private calls through this ARI, billed by proven usage",
                "mimeType": "application/json",
            },
            "accepts": self.escrows.iter().map(requirement).collect::<Vec<_>>(),
        });
        let body = Json(json!({ "error": error, "message": message }));
        (StatusCode::PAYMENT_REQUIRED, [("payment-required", encode(&required))], body)
            .into_response()
    }
}

fn success(escrow: &Escrow, payment: &Payment, Taken { channel, key, outcome }: Taken) -> Response {
    let mut body = json!({
        "channelId": channel.id,
        "balance": channel.capacity().to_string(),
        "charged": units(channel.owed).to_string(),
        "held": units(channel.held).to_string(),
    });
    if let Some(key) = key {
        body["key"] = key.expose().into();
    }
    // Calls are charged as they are proven, so a payment itself never is.
    let mut extra =
        json!({ "channelState": wire::channel_state(&channel, wire::charged(&channel)) });
    // The official client forgets a deposit whose answer disagrees with its own count of the charges.
    if let (Outcome::Deposited { .. }, Some(state)) =
        (&outcome, extra["channelState"].as_object_mut())
    {
        state.remove("chargedCumulativeAmount");
    }
    if !matches!(outcome, Outcome::Refunded { .. }) {
        extra["chargedAmount"] = "0".into();
    }
    let (amount, transaction) = match outcome {
        Outcome::Pending => return (StatusCode::ACCEPTED, Json(body)).into_response(),
        Outcome::Voucher => (String::new(), String::new()),
        Outcome::Deposited { amount, transaction } => (amount.to_string(), transaction),
        Outcome::Refunded { amount } => (amount.to_string(), channel.refund_tx),
    };
    let response = json!({
        "success": true,
        "transaction": transaction,
        "network": escrow.network(),
        "payer": payment.payload.channel_config.payer.to_string(),
        "amount": amount,
        "extra": extra,
    });
    ([("payment-response", encode(&response))], Json(body)).into_response()
}

fn failure(status: StatusCode, message: impl AsRef<str>) -> Response {
    (status, Json(json!({ "message": message.as_ref() }))).into_response()
}

/// The keeper reports the cause, at a pace that strangers do not set.
fn chain_failure(error: &anyhow::Error) -> Response {
    tracing::debug!(%error, "cannot check a payment");
    failure(StatusCode::SERVICE_UNAVAILABLE, "the ARI cannot reach the chain; try again shortly")
}

fn encode(message: &Value) -> String {
    BASE64_STANDARD.encode(message.to_string())
}

fn decode(header: &[u8]) -> Result<Payment, String> {
    let json = BASE64_STANDARD.decode(header).map_err(|_| "PAYMENT-SIGNATURE is not base64")?;
    let payment: Payment = serde_json::from_slice(&json).map_err(|error| {
        format!("PAYMENT-SIGNATURE is not a batch-settlement payment of x402 version 2: {error}")
    })?;
    if payment.x402_version == wire::VERSION {
        Ok(payment)
    } else {
        Err("the x402 version must be 2".into())
    }
}

/// The key that a request shows. A payer may choose its own, so it must look as strong as one that the ARI makes.
fn bearer(headers: &HeaderMap) -> Result<Option<Secret>, String> {
    let Some(header) = headers.get(AUTHORIZATION) else { return Ok(None) };
    let key = header.to_str().ok().and_then(|text| text.strip_prefix("Bearer ")).filter(|key| {
        key.strip_prefix("ari_").is_some_and(|digits| {
            digits.len() == 64 && digits.bytes().all(|b| b.is_ascii_hexdigit())
        })
    });
    let key = key.ok_or("Authorization must be `Bearer ari_` and 64 hexadecimal digits")?;
    Ok(Some(key.to_owned().into()))
}

/// The address that was asked for. It only informs the payer, so the request's word for it is taken.
fn resource(node: &Node, uri: &Uri, headers: &HeaderMap) -> String {
    let header = |name: &str| headers.get(name).and_then(|value| value.to_str().ok());
    let secure = node.certificate.is_some() || header("x-forwarded-proto") == Some("https");
    let host = header(HOST.as_str()).unwrap_or(&node.config.listen);
    format!("{}://{host}{}", if secure { "https" } else { "http" }, uri.path())
}
