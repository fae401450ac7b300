//! Reading the ledger back: calls page by page, attached proofs, and a check of the books.

use ari_protocol::receipt::Receipt;

use super::{Call, Error, Ledger, Result};
use crate::clock::Millis;

const PAGE: i64 = 500;

/// Which calls to read.
#[derive(Clone, Debug, Default)]
pub struct Filter {
    /// Only this account's.
    pub account: Option<String>,
    /// Only those admitted at or after this time.
    pub since: Option<Millis>,
    /// Only those admitted before this time.
    pub until: Option<Millis>,
}

impl Ledger {
    /// The next page of calls, oldest first: those that follow `last`. An empty page is the end.
    pub async fn calls(&self, filter: &Filter, last: Option<&Call>) -> Result<Vec<Call>> {
        let (time, id) = last
            .map_or((filter.since.unwrap_or(0), ""), |call| (call.created_at, &call.receipt.id));
        let page = "SELECT * FROM calls WHERE (created_at, id) > ($1, $2) AND created_at < $3 AND ($4 = '' OR account = $4)
                    ORDER BY created_at, id LIMIT $5";
        let rows = sqlx::query(page)
            .bind(time)
            .bind(id)
            .bind(filter.until.unwrap_or(Millis::MAX))
            .bind(filter.account.as_deref().unwrap_or(""))
            .bind(PAGE)
            .fetch_all(&self.pool)
            .await?;
        rows.iter().map(Call::from_row).collect()
    }

    /// Adds its plonky2 proof to a receipt that has one.
    pub async fn attach_proof(&self, mut receipt: Receipt) -> Result<Receipt> {
        if receipt.proof == "plonky2" {
            let query = sqlx::query_scalar("SELECT attachment FROM proofs WHERE call_id = $1")
                .bind(&receipt.id);
            let json: Option<String> = query.fetch_optional(&self.pool).await?;
            receipt.plonky2 = json
                .map(|json| serde_json::from_str(&json))
                .transpose()
                .map_err(|_| Error::Corrupt("proof"))?;
        }
        Ok(receipt)
    }

    /// The accounts whose running totals differ from their entries. There should be none.
    pub async fn unbalanced(&self) -> Result<Vec<String>> {
        let audit = "SELECT id FROM accounts a WHERE
                     balance <> COALESCE((SELECT SUM(amount) FROM credits WHERE account = a.id), 0)
                              - COALESCE((SELECT SUM(charge) FROM calls WHERE account = a.id), 0)
                     OR held <> COALESCE((SELECT SUM(hold) FROM calls WHERE account = a.id AND deadline IS NOT NULL), 0)
                     OR COALESCE((SELECT SUM(amount) FROM spending WHERE account = a.id), 0)
                     <> COALESCE((SELECT SUM(charge) FROM calls WHERE account = a.id), 0)";
        Ok(sqlx::query_scalar(audit).fetch_all(&self.pool).await?)
    }
}
