//! `ari-server keys`.

use std::io::{self, Write};

use anyhow::{Result, bail, ensure};
use clap::{Args, Subcommand};
use serde_json::json;

use super::output::Sheet;
use super::values::{self, OrNone, find_account, or_none};
use crate::clock::{self, Millis};
use crate::config::Config;
use crate::ledger::{Account, Budget, Credit, Error, Ledger, Nanos, Period, Policy, dollars};
use crate::random;

#[derive(Subcommand)]
pub(super) enum Command {
    /// Make a key, and print it alone on standard output. It cannot be shown again.
    Create {
        /// A label for reports
        #[arg(long, value_parser = values::name)]
        name: String,
        /// Opening credit, in US dollars
        #[arg(long, value_name = "DOLLARS", value_parser = values::amount, default_value = "0")]
        credit: Nanos,
        #[command(flatten)]
        restrictions: Restrictions,
    },
    /// List keys with their balances and restrictions
    List {
        /// Print a JSON array
        #[arg(long)]
        json: bool,
    },
    /// Add credit to a key, or take some back
    Credit {
        /// The key's name or identifier
        key: String,
        /// US dollars; below zero to take credit back
        #[arg(value_name = "DOLLARS", value_parser = values::signed_amount, allow_negative_numbers = true)]
        amount: Nanos,
        /// Your name for this payment. Repeating the command with it adds nothing more
        #[arg(long, value_parser = values::name)]
        reference: Option<String>,
    },
    /// Change a key's restrictions. `none` lifts one
    Update {
        /// The key's name or identifier
        key: String,
        #[command(flatten)]
        restrictions: Restrictions,
    },
    /// End a key for good
    Revoke {
        /// The key's name or identifier, or the key itself
        key: String,
    },
    /// Lift the suspension of a key that had too many unproven calls
    Resume {
        /// The key's name or identifier
        key: String,
    },
}

#[derive(Args)]
pub(super) struct Restrictions {
    /// The only providers that it may use
    #[arg(long, value_name = "NAME,...", value_delimiter = ',', value_parser = values::name)]
    providers: Option<Vec<String>>,
    /// The only models that it may use; a trailing * matches any ending
    #[arg(long, value_name = "NAME,...", value_delimiter = ',', value_parser = values::name)]
    models: Option<Vec<String>>,
    /// The most that it may spend in each period
    #[arg(long, value_name = "DOLLARS", value_parser = or_none(values::amount))]
    budget: Option<OrNone<Nanos>>,
    /// The budget's calendar period, in UTC [default: month]
    #[arg(long, requires = "budget")]
    period: Option<Period>,
    /// The most calls in any minute
    #[arg(long, value_name = "N", value_parser = or_none(values::count))]
    calls_per_minute: Option<OrNone<u64>>,
    /// Refuse calls while the past minute's proven tokens reach this
    #[arg(long, value_name = "N", value_parser = or_none(values::count))]
    tokens_per_minute: Option<OrNone<u64>>,
    /// When it stops working: 2027-01-31, 2027-01-31T12:00:00Z, or from now as in 30d or 12h
    #[arg(long, value_name = "WHEN", value_parser = or_none(values::expiry))]
    expires: Option<OrNone<Millis>>,
}

impl Restrictions {
    /// A misspelt provider would lock the key out without a word.
    fn check(&self, config: &Config) -> Result<()> {
        for name in self.providers.iter().flatten().filter(|name| *name != "none") {
            ensure!(
                config.providers.contains_key(name),
                "the configuration has no provider {name:?}"
            );
        }
        Ok(())
    }

    fn apply(self, policy: &mut Policy) {
        for (names, list) in
            [(self.providers, &mut policy.providers), (self.models, &mut policy.models)]
        {
            if let Some(names) = names {
                *list = if names == ["none"] { Vec::new() } else { names };
            }
        }
        if let Some(OrNone(amount)) = self.budget {
            let period =
                self.period.or(policy.budget.map(|budget| budget.period)).unwrap_or(Period::Month);
            policy.budget = amount.map(|amount| Budget { amount, period });
        }
        policy.calls_per_minute =
            self.calls_per_minute.map_or(policy.calls_per_minute, |new| new.0);
        policy.tokens_per_minute =
            self.tokens_per_minute.map_or(policy.tokens_per_minute, |new| new.0);
        policy.expires_at = self.expires.map_or(policy.expires_at, |new| new.0);
    }
}

impl Command {
    pub async fn run(self, config: &Config, ledger: &Ledger) -> Result<()> {
        let account = match self {
            Self::Create { name, credit, restrictions } => {
                restrictions.check(config)?;
                let mut policy = Policy::default();
                restrictions.apply(&mut policy);
                let (account, key) = ledger.create_key(&name, credit, &policy).await?;
                writeln!(io::stdout(), "{}", key.expose())?;
                account.id
            }
            Self::List { json } => return list(&ledger.accounts().await?, json),
            Self::Credit { key, amount, reference } => {
                let account = find_account(ledger, &key).await?;
                if account.revoked_at.is_some() && amount > 0 {
                    bail!("{} is revoked, so it could not spend the credit", account.id);
                }
                let reference = reference.unwrap_or_else(|| random::id::<12>("credit"));
                if !ledger
                    .credit(
                        &account.id,
                        Credit { source: "operator", reference: &reference, amount },
                    )
                    .await?
                {
                    eprintln!("This reference was entered before, so nothing was added.");
                }
                account.id
            }
            Self::Update { key, restrictions } => {
                restrictions.check(config)?;
                let id = find_account(ledger, &key).await?.id;
                ledger.update_policy(&id, |policy| restrictions.apply(policy)).await?;
                id
            }
            Self::Revoke { key } => {
                let id = find_account(ledger, &key).await?.id;
                ledger.revoke(&id).await?;
                id
            }
            Self::Resume { key } => {
                let id = find_account(ledger, &key).await?.id;
                ledger.resume(&id).await?;
                id
            }
        };
        let account = ledger.account(&account).await?;
        eprintln!(
            "{} ({}): {}, with ${}",
            account.id,
            account.name,
            status(&account),
            dollars(account.balance)
        );
        Ok(())
    }
}

fn list(accounts: &[Account], json: bool) -> Result<()> {
    let mut out = io::stdout().lock();
    if json {
        let accounts: Vec<_> = accounts.iter().map(describe).collect();
        return Ok(writeln!(out, "{:#}", json!(accounts))?);
    }
    let mut sheet =
        Sheet::new(out, false, &["id", "name", "status", "balance", "held", "restrictions"])?;
    for account @ Account { id, name, balance, held, policy, .. } in accounts {
        sheet.row(vec![
            id.clone(),
            name.clone(),
            status(account).into(),
            dollars(*balance),
            dollars(*held),
            summary(policy),
        ])?;
    }
    Ok(sheet.finish()?)
}

fn describe(account: &Account) -> serde_json::Value {
    let policy = &account.policy;
    json!({
        "id": account.id,
        "name": account.name,
        "status": status(account),
        "balance": dollars(account.balance),
        "held": dollars(account.held),
        "created": clock::rfc3339(account.created_at),
        "expires": policy.expires_at.map(clock::rfc3339),
        "providers": policy.providers,
        "models": policy.models,
        "budget": policy.budget.map(|budget| dollars(budget.amount)),
        "period": policy.budget.map(|budget| budget.period),
        "calls_per_minute": policy.calls_per_minute,
        "tokens_per_minute": policy.tokens_per_minute,
    })
}

fn status(account: &Account) -> &'static str {
    match account.check_standing(clock::now()) {
        Ok(()) => "active",
        Err(Error::Revoked) => "revoked",
        Err(Error::Expired) => "expired",
        Err(Error::Suspended) => "suspended",
        Err(_) => "in_debt",
    }
}

fn summary(policy: &Policy) -> String {
    let names = |names: &[String]| (!names.is_empty()).then(|| names.join(","));
    let parts = [
        names(&policy.providers),
        names(&policy.models),
        policy.budget.map(|budget| format!("${} a {}", dollars(budget.amount), budget.period)),
        policy.calls_per_minute.map(|limit| format!("{limit} calls a minute")),
        policy.tokens_per_minute.map(|limit| format!("{limit} tokens a minute")),
        policy.expires_at.map(|time| format!("until {}", clock::rfc3339(time))),
    ];
    parts.into_iter().flatten().collect::<Vec<_>>().join("; ")
}
