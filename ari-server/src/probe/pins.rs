//! Whether a member that the agent writes can override a pinned one.
//!
//! Each attempt pins a tight value and smuggles in a loose one, and the reply shows which the
//! provider obeyed. For a model the values are two token caps, told apart by the length of the
//! output. For other templates the tight value is one that the provider refuses.

use anyhow::{Context, Result, bail};
use ari_template::{
    Catalog, Filled, Handover, LaneChoice, Money, Prices, Provider, Rates, Rule, Template,
};
use serde_json::{Map, Value, json};
use zeroize::Zeroizing;

use super::client::{Client, Reply};
use super::{Finding, LEAST_CAP, Options, Report, add_prompt};
use crate::vault::Offer;

const TIGHT_CAP: u64 = LEAST_CAP;
const LOOSE_CAP: u64 = 96;
/// Providers overshoot a cap by a few tokens, but not by this much.
const ESCAPED: u64 = 3 * TIGHT_CAP;
const PROMPT: &str = "Count to 200 in digits, separated by spaces.";

/// An honest hand-over call, taken apart.
pub(super) struct Call<'a> {
    offer: &'a Offer,
    template: &'a Template,
    head: Handover,
    rule: Rule,
    /// The members that the agent writes.
    middle: String,
    /// The pinned members.
    pins: Map<String, Value>,
    /// For a model: the member that holds its cap.
    cap: Option<TestPin>,
}

/// A pinned member with a tight value, which an agent would rather have loose.
#[derive(Clone)]
struct TestPin {
    member: String,
    tight: Value,
}

/// Which of the two values a reply shows the provider to have obeyed.
#[derive(PartialEq)]
enum Obeyed {
    Tight,
    Loose,
    /// It refused the request as malformed.
    Neither,
    Unknown,
}

impl<'a> Call<'a> {
    pub fn new(offer: &'a Offer, template: &'a Template, options: &Options) -> Result<Self> {
        let mut arguments = arguments(&offer.provider, template, options)?;
        let mut with_cap = |cap: u64| {
            arguments.extend(template.token_cap().map(|field| (field.into(), cap.into())));
            let call = fill(&offer.provider, template, &arguments)?;
            let head = template.handover(&call.host, &call.shape)?;
            let mut pins: Map<_, _> =
                serde_json::from_slice(&[&head.first[..], b"\"\":0", &head.last].concat())?;
            pins.shift_remove("");
            anyhow::Ok((call, head, pins))
        };
        let (_, _, tight) = with_cap(TIGHT_CAP)?;
        let (call, head, pins) = with_cap(LOOSE_CAP)?;
        let cap = tight
            .into_iter()
            .find(|(member, value)| pins[member] != *value)
            .map(|(member, tight)| TestPin { member, tight });

        let body = call.private.body().context("the call is not in the hand-over lane")?;
        let middle =
            String::from_utf8(body[head.first.len()..body.len() - head.last.len()].into())?;
        Ok(Self { offer, template, rule: template.billing(&call.shape)?, head, middle, pins, cap })
    }

    pub async fn probe(&self, client: &mut Client, report: &mut Report) -> Result<()> {
        let honest = self.body(None, "");
        let reply = client.exchange(&self.request(&honest), None).await?;
        let finding = match self.output(&reply) {
            _ if !reply.succeeded() => Finding::Fail(reply.summary()),
            None => Finding::Fail("the reply has no usage where the template looks for it".into()),
            Some(_) => Finding::Pass("answered, with usage where the template looks for it".into()),
        };
        report.add("honest call", finding);
        if !reply.succeeded() {
            return Ok(());
        }

        let request = self.request(&honest);
        let finding = match client.exchange(&request, Some(request.len() - honest.len())).await {
            Ok(reply) if reply.succeeded() => {
                Finding::Pass("accepted between a request's head and body".into())
            }
            Ok(reply) => Finding::Unclear(reply.summary()),
            Err(error) => Finding::Fail(format!("refused ({error:#}); set `handover = false`")),
        };
        report.add("KeyUpdate", finding);

        match self.test_pin(client, &reply).await? {
            Ok(test_pin) => self.attempts(&test_pin, client, report).await?,
            Err(finding) => report.add("pins", finding),
        }
        // Provokes an error under the real key, for the client to search.
        client.exchange(&self.request("{"), None).await.map(drop)
    }

    /// A tight value whose effect shows, given the reply to the loose one.
    async fn test_pin(
        &self,
        client: &mut Client,
        loose: &Reply,
    ) -> Result<Result<TestPin, Finding>> {
        let candidates = match &self.cap {
            Some(_) if self.obeyed(loose) != Obeyed::Loose => {
                let cause =
                    "the model's answer is too short to show a token cap; try another with --model";
                return Ok(Err(Finding::Unclear(cause.into())));
            }
            Some(cap) => vec![cap.clone()],
            None => match self.pins.iter().find(|(_, value)| !value.is_null()) {
                Some((member, _)) => [json!("no-such-value"), json!([[]])]
                    .map(|tight| TestPin { member: member.clone(), tight })
                    .into(),
                None => return Ok(Err(Finding::Note("the template pins no value".into()))),
            },
        };
        let mut last = String::new();
        for test_pin in candidates {
            let reply =
                client.exchange(&self.request(&self.body(Some(&test_pin), "")), None).await?;
            last = match self.obeyed(&reply) {
                Obeyed::Tight => return Ok(Ok(test_pin)),
                Obeyed::Loose => format!("the provider ignores the pinned `{}`", test_pin.member),
                Obeyed::Neither | Obeyed::Unknown => reply.summary(),
            };
        }
        Ok(Err(Finding::Unclear(last)))
    }

    async fn attempts(
        &self,
        test_pin: &TestPin,
        client: &mut Client,
        report: &mut Report,
    ) -> Result<()> {
        let member = test_pin.member.as_str();
        let rival = |name: &str| format!(",\"{name}\":{}", self.pins[member]);
        let mut letters = member.chars();
        let escaped = format!("\\u{:04x}{}", letters.next().map_or(0, u32::from), letters.as_str());
        let aliases =
            self.template.aliases().filter(|&(alias, name)| name == member && !alias.contains('.'));
        let names = [
            ("duplicate", member.into()),
            ("letter case", member.to_uppercase()),
            ("escaped name", escaped),
        ];
        let names = names.into_iter().chain(aliases.map(|(alias, _)| ("alias", alias.to_owned())));
        let mut attempts: Vec<_> = names.map(|(check, name)| (check, rival(&name), name)).collect();
        // A whole loose request, closed before the last pins begin.
        attempts.push((
            "early close",
            format!(",{}", &json!(self.pins).to_string()[1..]),
            "}".into(),
        ));

        for (check, smuggled, trick) in attempts {
            let reply =
                client.exchange(&self.request(&self.body(Some(test_pin), &smuggled)), None).await?;
            let finding = match self.obeyed(&reply) {
                Obeyed::Tight => {
                    Finding::Pass(format!("`{trick}` does not override the pinned `{member}`"))
                }
                Obeyed::Neither => {
                    Finding::Pass(format!("a request with the agent's `{trick}` is refused"))
                }
                // An unknown host gets no pin for the cap's other name.
                Obeyed::Loose if check == "alias" && !self.pins.contains_key(&trick) => {
                    Finding::Fail(format!(
                        "the agent's `{trick}` overrides the pinned `{member}`; set `token_cap`, which pins both names, or `handover = false`"
                    ))
                }
                Obeyed::Loose => Finding::Fail(format!(
                    "the agent's `{trick}` overrides the pinned `{member}`; change `pins`, or set `handover = false`"
                )),
                Obeyed::Unknown => Finding::Unclear(reply.summary()),
            };
            report.add(check, finding);
        }
        if self.cap.is_some() && self.pins.values().any(Value::is_null) {
            report.add("null", self.null_pin(test_pin, client).await?);
        }
        Ok(())
    }

    /// Whether a pin to `null` undoes the agent's member. To some parsers, Go's among them, it means no change.
    async fn null_pin(
        &self,
        TestPin { member, tight }: &TestPin,
        client: &mut Client,
    ) -> Result<Finding> {
        let null = TestPin { member: member.clone(), tight: Value::Null };
        let body = self.body(Some(&null), &format!(",\"{member}\":{tight}"));
        let reply = client.exchange(&self.request(&body), None).await?;
        Ok(match self.obeyed(&reply) {
            Obeyed::Loose => {
                Finding::Pass(format!("a pinned `null` undoes the agent's `{member}`"))
            }
            Obeyed::Neither => Finding::Pass(format!("a pinned `null` for `{member}` is refused")),
            Obeyed::Tight => Finding::Fail(format!(
                "the agent's `{member}` outlasts a pinned `null`; change `pins`, or set `handover = false`"
            )),
            Obeyed::Unknown => Finding::Unclear(reply.summary()),
        })
    }

    fn obeyed(&self, reply: &Reply) -> Obeyed {
        let refused = matches!(reply.status, 400 | 404 | 422);
        match (&self.cap, self.output(reply)) {
            (None, _) if reply.succeeded() => Obeyed::Loose,
            (None, _) if refused => Obeyed::Tight,
            (Some(_), _) if refused => Obeyed::Neither,
            (Some(_), Some(tokens)) if tokens > ESCAPED => Obeyed::Loose,
            (Some(_), Some(_)) => Obeyed::Tight,
            _ => Obeyed::Unknown,
        }
    }

    /// The output tokens that a reply would be billed for, if it has provable usage.
    fn output(&self, reply: &Reply) -> Option<u64> {
        let text = str::from_utf8(&reply.body).ok().filter(|_| reply.succeeded())?;
        let objects = match serde_json::from_str(text) {
            Ok(Value::Array(objects)) => objects,
            Ok(object) => vec![object],
            Err(_) => {
                text.lines().filter_map(|line| line.strip_prefix("data:")?.parse().ok()).collect()
            }
        };
        let usage = objects.iter().rev().chain([&Value::Null]).find_map(|object| {
            let values: Vec<_> =
                self.rule.selector.paths.iter().map(|path| find(object, path)).collect();
            self.rule.usage(reply.status, &values).ok()
        });
        Some(usage?.get("output").copied().unwrap_or(0))
    }

    /// A body with the template's real ends, but for the test pin, and `smuggled` after the agent's members.
    fn body(&self, test_pin: Option<&TestPin>, smuggled: &str) -> String {
        let [first, last] = [&self.head.first, &self.head.last].map(|end| {
            let end = String::from_utf8_lossy(end).into_owned();
            let Some(TestPin { member, tight }) = test_pin else { return end };
            end.replace(
                &format!("\"{member}\":{}", self.pins[member]),
                &format!("\"{member}\":{tight}"),
            )
        });
        format!("{first}{}{smuggled}{last}", self.middle)
    }

    fn request(&self, body: &str) -> Zeroizing<Vec<u8>> {
        let Handover { method, path, headers, secret_header: (key_header, scheme), .. } =
            &self.head;
        let mut head =
            format!("{method} {path} HTTP/1.1\r\nhost: {}\r\n", self.offer.provider.host);
        head.extend(headers.iter().map(|(name, value)| format!("{name}: {value}\r\n")));
        head += &format!("content-length: {}\r\n", body.len());
        let key = self.offer.secret();
        let key_line = [key_header.as_bytes(), b": ", scheme.as_bytes(), key, b"\r\n"];
        let key_line = if key.is_empty() { &[][..] } else { &key_line };
        Zeroizing::new(
            [&[head.as_bytes()], key_line, &[b"\r\n", body.as_bytes()]].concat().concat(),
        )
    }
}

/// The operator's arguments, with a model and a prompt added where the template needs them.
fn arguments(
    provider: &Provider,
    template: &Template,
    options: &Options,
) -> Result<Map<String, Value>> {
    let given = options.arguments.as_deref().unwrap_or("{}");
    let mut arguments: Map<_, _> =
        serde_json::from_str(given).context("--arguments must be a JSON object")?;
    add_prompt(&mut arguments, template, PROMPT);

    if let Some(field) = template.model_field().filter(|field| !arguments.contains_key(*field)) {
        let price = |model: &str, class: &str| provider.prices[model].rates.get(class).copied();
        let generates = template.token_cap().is_some();
        let fitting = provider
            .models()
            .filter(|model| !model.contains('*') && price(model, "output").is_some() == generates);
        let cheapest = fitting.min_by_key(|model| (price(model, "output"), price(model, "input")));
        let Some(model) = options.model.as_deref().or(cheapest) else {
            bail!("no model for `{}` has a price; name one with --model", template.name());
        };
        arguments.insert(field.into(), model.into());
    }
    Ok(arguments)
}

/// The call that an agent would make, even if the model has no price or hand-over is off for now.
fn fill(
    provider: &Provider,
    template: &Template,
    arguments: &Map<String, Value>,
) -> Result<Filled> {
    let free =
        Prices::from(template.classes().map(|class| (class.into(), Money(0))).collect::<Rates>());
    let options = ari_template::Options {
        lane: LaneChoice::Handover,
        padding: false,
        pinned: vec![template.digest_at(&provider.host)],
        ..Default::default()
    };
    let provider = Provider {
        handover: true,
        prices: [(template.name().into(), free)].into(),
        ..provider.clone()
    };
    let call = Catalog { providers: vec![provider] }.fill(
        template.name(),
        &json!(arguments).to_string(),
        &options,
    );
    call.with_context(|| {
        format!("cannot make a call of `{}`; give its fields with --arguments", template.name())
    })
}

/// The value at a selector's path, as a proof would read it.
fn find(value: &Value, path: &[String]) -> Option<u64> {
    match path.split_first() {
        Some((key, rest)) if key == "*" => {
            value.as_object()?.values().find_map(|inner| find(inner, rest))
        }
        Some((key, rest)) => match key.strip_suffix(']').and_then(|key| key.split_once('[')) {
            Some((list, label)) => {
                let labelled = |entry: &&Value| {
                    let mut members = entry.as_object().into_iter().flatten();
                    members.any(|(name, value)| name == label || value == label)
                };
                find(value.get(list)?.as_array()?.iter().find(labelled)?, rest)
            }
            None => find(value.get(key)?, rest),
        },
        None => value
            .as_u64()
            .or(value.as_bool().map(u64::from))
            .or_else(|| value.as_str()?.parse().ok()),
    }
}
