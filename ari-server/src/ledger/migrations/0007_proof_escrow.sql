-- Channels of the escrow that checks proofs. Their vouchers name each hold.

-- What the voucher says, in JSON. NULL for a channel of the standard escrow.
ALTER TABLE channels ADD COLUMN debt TEXT;
-- When its payer's time for disputes ends, in seconds since 1970. 0 while it is open, and -1 once that is over.
ALTER TABLE channels ADD COLUMN closes_at BIGINT NOT NULL DEFAULT 0;

-- For a call on such a channel: 1 once a voucher has named its hold, and until then 0.
ALTER TABLE calls ADD COLUMN vouched BIGINT;

-- What the ARI will sign of a settled call's reply, for as long as the voucher names its hold.
CREATE TABLE statements (
    call_id       TEXT PRIMARY KEY,
    account       TEXT NOT NULL REFERENCES accounts (id),
    verifying_key BYTEA NOT NULL,
    statement     TEXT NOT NULL
);
CREATE INDEX statements_by_account ON statements (account);
