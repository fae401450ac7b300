//! Making, crediting and restricting keys.

use serde_json::{Value, json};

use super::restrictions::Restrictions;
use super::values;
use super::{Error, Result};
use crate::clock;
use crate::ledger::{self, Account, Credit, Ledger, Nanos, Policy, Risk, dollars};
use crate::random;
use crate::secret::Secret;

#[derive(clap::Args)]
pub(crate) struct NewKey {
    /// A label for reports
    #[arg(long, value_parser = values::name)]
    pub name: String,
    /// Opening credit, in US dollars
    #[arg(long, value_name = "DOLLARS", value_parser = values::amount, default_value = "0")]
    pub credit: Nanos,
    /// The name or identifier of the key that it belongs to
    #[arg(long, value_name = "KEY")]
    pub parent: Option<String>,
    #[command(flatten)]
    pub restrictions: Restrictions,
}

pub(crate) struct Created {
    pub account: Account,
    /// The only copy.
    pub key: Secret,
    pub warning: Option<String>,
}

/// `offered` names the configuration's providers.
pub(crate) async fn create(ledger: &Ledger, new: NewKey, offered: &[String]) -> Result<Created> {
    new.restrictions.check(offered, new.parent.is_some())?;
    let parent = match &new.parent {
        Some(parent) => Some(parent_id(ledger, parent).await?),
        None => None,
    };
    let namesakes = ledger.accounts_called(&new.name).await?;
    let warning = namesakes.iter().find(|other| other.revoked_at.is_none()).map(|other| {
        format!(
            "the name {:?} is already in use by {}, so give these keys by their identifiers",
            new.name, other.id
        )
    });
    let mut policy = if parent.is_some() { Policy::default() } else { ledger.usual_policy() };
    new.restrictions.apply(&mut policy);
    let (account, key) =
        ledger.create_key_under(parent.as_deref(), &new.name, new.credit, &policy).await?;
    Ok(Created { account, key, warning })
}

async fn parent_id(ledger: &Ledger, text: &str) -> Result<String> {
    let parent = find(ledger, text).await.map_err(|error| match error {
        Error::NotFound(cause) => Error::Invalid(format!("`parent`: {cause}")),
        other => other,
    })?;
    let fault = match parent.check_valid(clock::now()) {
        Err(error) => error.to_string(),
        Ok(()) if parent.parent.is_some() => "the key has a parent itself".into(),
        Ok(()) => return Ok(parent.id),
    };
    Err(Error::Conflict(format!("{} cannot be a parent: {fault}", parent.id)))
}

/// Returns whether anything was added: a `reference` counts once.
pub(crate) async fn credit(
    ledger: &Ledger,
    id: &str,
    amount: Nanos,
    reference: Option<String>,
) -> Result<bool> {
    let reference = reference.unwrap_or_else(|| random::id::<12>("credit"));
    match ledger.credit(id, Credit { source: "operator", reference: &reference, amount }).await {
        Err(ledger::Error::Revoked) => {
            Err(Error::Conflict(format!("{id} is revoked, so it could not spend the credit")))
        }
        entered => Ok(entered?),
    }
}

pub(crate) async fn update(
    ledger: &Ledger,
    account: &Account,
    restrictions: Restrictions,
    offered: &[String],
) -> Result<()> {
    restrictions.check(offered, account.parent.is_some())?;
    Ok(ledger.update_policy(&account.id, |policy| restrictions.apply(policy)).await?)
}

/// The account that has this identifier, key or name. A name may also belong to keys that are revoked.
pub(crate) async fn find(ledger: &Ledger, text: &str) -> Result<Account> {
    let text = text.trim();
    match ledger.for_reports().account_of(text).await {
        Err(ledger::Error::UnknownKey) => {}
        found => return Ok(found?),
    }
    let mut found = ledger.accounts_called(text).await?;
    // Customers may choose names, so a name must never stand in for another key's identifier.
    if found.iter().any(|account| account.id == text) {
        found.retain(|account| account.id == text);
    } else if found.iter().any(|account| account.revoked_at.is_none()) {
        found.retain(|account| account.revoked_at.is_none());
    }
    match &found[..] {
        [account] => Ok(account.clone()),
        // The text is not repeated, since it may be a key of another ARI.
        [] => Err(Error::NotFound("no key has that name or identifier".into())),
        _ => {
            let ids: Vec<_> = found.iter().take(10).map(|account| account.id.as_str()).collect();
            let ids = ids.join(", ");
            Err(Error::Conflict(format!("several keys are named {text:?}; give one of {ids}")))
        }
    }
}

/// The identifier of the key that a filter names, if it names one.
pub(crate) async fn find_id(ledger: &Ledger, key: Option<String>) -> Result<Option<String>> {
    match key {
        Some(key) => Ok(Some(find(ledger, &key).await?.id)),
        None => Ok(None),
    }
}

pub(crate) fn describe(account: &Account) -> Value {
    let mut described = json!({
        "id": account.id,
        "name": account.name,
        "status": status(account),
        "balance": dollars(account.balance),
        "held": dollars(account.held),
        "created": clock::rfc3339(account.created_at),
        "parent": account.parent,
    });
    for (name, value) in account.policy.describe() {
        described[name] = value;
    }
    described
}

/// The same for each of a list, with what its own calls put at risk.
pub(crate) async fn describe_all(ledger: &Ledger, accounts: &[Account]) -> Result<Vec<Value>> {
    let risks = ledger.risks(clock::now()).await?;
    let describe = |account: &Account| {
        let Risk { exposed, strikes, .. } = risks.get(&account.id).copied().unwrap_or_default();
        let mut described = describe(account);
        (described["exposed"], described["strikes"]) = (dollars(exposed).into(), strikes.into());
        described
    };
    Ok(accounts.iter().map(describe).collect())
}

/// The same for one, with how far it is from its limits.
pub(crate) async fn show(ledger: &Ledger, text: &str) -> Result<Value> {
    let (account, ledger, now) = (find(ledger, text).await?, ledger.for_reports(), clock::now());
    let exposure = ledger.exposure(&account.id, now).await?;
    let strikes = ledger.strikes(&account.id, now).await?;
    let mut shown = describe_all(&ledger, &[account]).await?.remove(0);
    shown["exposure_left"] =
        exposure.limit.map(|limit| dollars((limit - exposure.total()).max(0))).into();
    shown["strike_limit"] = strikes.limit.into();
    Ok(shown)
}

pub(crate) fn status(account: &Account) -> &'static str {
    match account.check_standing(clock::now()) {
        Ok(()) => "active",
        Err(ledger::Error::Revoked) => "revoked",
        Err(ledger::Error::Expired) => "expired",
        Err(ledger::Error::Suspended) => "suspended",
        Err(_) => "in_debt",
    }
}
