//! Google's credential files, and the access tokens that they are exchanged for.

use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use ari_template::Kind;
use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine};
use http_body_util::{BodyExt, Limited};
use hyper::header::CONTENT_TYPE;
use hyper::{Request, Uri};
use rustls::SignatureScheme;
use rustls::pki_types::PrivateKeyDer;
use rustls::pki_types::pem::PemObject;
use rustls::sign::Signer;
use serde_json::{Value, json};

use super::MAX_SECRET;
use crate::clock;
use crate::config::OAuth;
use crate::dial::{HttpClient, is_loopback};
use crate::secret::Secret;

const GOOGLE: &str = "https://oauth2.googleapis.com/token";
const TIMEOUT: Duration = Duration::from_secs(10);
const MAX_ANSWER: usize = 64 << 10;

/// How long Google's tokens last, and the most that it lets an assertion last.
const HOUR: u64 = 3600;

/// What can be exchanged for access tokens.
#[derive(Clone, PartialEq)]
pub(super) struct Credentials {
    endpoint: Uri,
    grant: Grant,
}

#[derive(Clone, PartialEq)]
enum Grant {
    /// RFC 6749, section 6.
    RefreshToken { client_id: String, client_secret: Secret, token: Secret },
    /// RFC 7523, section 2.1.
    ServiceAccount { email: String, key: Secret, key_id: Option<String>, settings: OAuth },
}

pub(super) struct Token {
    pub secret: Secret,
    pub lifetime: Duration,
}

impl Credentials {
    /// Reads a secret that is a file of credentials. Any other is an API key, and gives `None`.
    ///
    /// An error completes a sentence about the secret's source, and quotes nothing of it.
    pub fn parse(secret: &str, settings: &OAuth) -> Result<Option<Self>> {
        let names = ["\"refresh_token\"", "\"private_key\"", "\"client_secret\"", "\"token_url\""];
        if !names.iter().any(|name| secret.contains(name)) {
            return Ok(None);
        }
        let file: Value = serde_json::from_str(secret).context("is not valid JSON")?;
        let text = |name: &str| {
            let text = file[name].as_str().map(String::from);
            text.with_context(|| {
                format!("has no `{name}`; it must be a service account's key, or an authorized user's file")
            })
        };
        let grant = match file["private_key"].is_null() {
            true => Grant::RefreshToken {
                token: text("refresh_token")?.into(),
                client_id: text("client_id")?,
                client_secret: text("client_secret")?.into(),
            },
            false => {
                ensure!(
                    !settings.scopes.is_empty(),
                    "is a service account's, so set `oauth.scopes`"
                );
                let key = text("private_key")?.into();
                signer(&key).context("has a `private_key` that cannot be used")?;
                let (email, key_id) = (text("client_email")?, text("private_key_id").ok());
                Grant::ServiceAccount { email, key, key_id, settings: settings.clone() }
            }
        };
        let endpoint = file["token_uri"].as_str().unwrap_or(GOOGLE).parse().ok();
        let endpoint =
            endpoint.filter(|uri: &Uri| uri.scheme_str() == Some("https") || is_loopback(uri));
        Ok(Some(Self {
            endpoint: endpoint.context("has a `token_uri` that is not https:")?,
            grant,
        }))
    }

    /// Asks the endpoint for a new access token.
    pub async fn exchange(&self, client: &HttpClient) -> Result<Token> {
        let host = self.endpoint.host().unwrap_or_default();
        let answer = tokio::time::timeout(TIMEOUT, self.post(client)).await;
        answer
            .unwrap_or_else(|late| Err(late.into()))
            .with_context(|| format!("no access token from {host}"))
    }

    async fn post(&self, client: &HttpClient) -> Result<Token> {
        let request = Request::post(&self.endpoint)
            .header(CONTENT_TYPE, "application/x-www-form-urlencoded")
            .body(self.form()?.into())?;
        let (head, body) = client.request(request).await?.into_parts();
        let body =
            Limited::new(body, MAX_ANSWER).collect().await.map_err(anyhow::Error::from_boxed)?;
        let answer: Value = serde_json::from_slice(&body.to_bytes()).unwrap_or_default();

        let Some(token) = answer["access_token"].as_str().filter(|_| head.status.is_success())
        else {
            let words = ["error", "error_description"].map(|name| answer[name].as_str());
            let words = Vec::from_iter(words.into_iter().flatten()).join(": ");
            bail!("it answered {} {words:.200}", head.status.as_u16());
        };
        let fits =
            (1..=MAX_SECRET).contains(&token.len()) && Kind::HeaderValue.accepts(token.as_bytes());
        ensure!(fits, "its token does not fit a header");
        let seconds = answer["expires_in"].as_u64().unwrap_or(HOUR).clamp(1, 24 * HOUR);
        Ok(Token { secret: token.to_owned().into(), lifetime: Duration::from_secs(seconds) })
    }

    fn form(&self) -> Result<String> {
        let mut form = form_urlencoded::Serializer::new(String::new());
        match &self.grant {
            Grant::RefreshToken { client_id, client_secret, token } => form.extend_pairs([
                ("grant_type", "refresh_token"),
                ("client_id", client_id),
                ("client_secret", client_secret.expose()),
                ("refresh_token", token.expose()),
            ]),
            Grant::ServiceAccount { email, key, key_id, settings } => {
                let now = clock::now().unsigned_abs() / 1000;
                let header = json!({ "alg": "RS256", "typ": "JWT", "kid": key_id });
                // Google wants this audience at each of its endpoints.
                let claims = json!({
                    "iss": email, "sub": settings.subject, "scope": settings.scopes.join(" "),
                    "aud": GOOGLE, "iat": now, "exp": now + HOUR,
                });
                let signed = [header, claims].map(encode).join(".");
                let signature =
                    BASE64_URL_SAFE_NO_PAD.encode(signer(key)?.sign(signed.as_bytes())?);
                form.extend_pairs([
                    ("grant_type", "urn:ietf:params:oauth:grant-type:jwt-bearer"),
                    ("assertion", &format!("{signed}.{signature}")),
                ])
            }
        };
        Ok(form.finish())
    }
}

/// One part of a JWT, without its members that are `null`.
fn encode(mut part: Value) -> String {
    part.as_object_mut()
        .into_iter()
        .for_each(|members| members.retain(|_, value| !value.is_null()));
    BASE64_URL_SAFE_NO_PAD.encode(part.to_string())
}

/// RS256 under a key in PEM form.
fn signer(key: &Secret) -> Result<Box<dyn Signer>> {
    let key =
        PrivateKeyDer::from_pem_slice(key.expose().as_bytes()).ok().context("it is not PEM")?;
    rustls::crypto::ring::sign::any_supported_type(&key)?
        .choose_scheme(&[SignatureScheme::RSA_PKCS1_SHA256])
        .context("it is not an RSA key")
}
