-- Amounts are nanodollars. Times are milliseconds since 1970.

CREATE TABLE settings (
    name  TEXT PRIMARY KEY,
    value TEXT NOT NULL
);

-- balance = the account's credits - the charges of its calls; held = the holds of its open calls.
CREATE TABLE accounts (
    id           TEXT PRIMARY KEY,
    name         TEXT NOT NULL,
    key_hash     TEXT NOT NULL UNIQUE,
    policy       TEXT NOT NULL,
    balance      BIGINT NOT NULL DEFAULT 0,
    held         BIGINT NOT NULL DEFAULT 0 CHECK (held >= 0),
    created_at   BIGINT NOT NULL,
    revoked_at   BIGINT,
    suspended_at BIGINT,
    resumed_at   BIGINT NOT NULL DEFAULT 0
);

CREATE TABLE credits (
    source     TEXT NOT NULL,
    reference  TEXT NOT NULL,
    account    TEXT NOT NULL REFERENCES accounts (id),
    amount     BIGINT NOT NULL,
    created_at BIGINT NOT NULL,
    PRIMARY KEY (source, reference)
);

-- Charges by day, so that a budget is checked without reading the calls.
CREATE TABLE spending (
    account TEXT NOT NULL REFERENCES accounts (id),
    day     BIGINT NOT NULL,
    amount  BIGINT NOT NULL,
    PRIMARY KEY (account, day)
);

CREATE TABLE handshakes (
    id         TEXT PRIMARY KEY,
    account    TEXT NOT NULL REFERENCES accounts (id),
    created_at BIGINT NOT NULL
);
CREATE INDEX handshakes_by_account ON handshakes (account, created_at);

CREATE TABLE calls (
    id           TEXT PRIMARY KEY,
    account      TEXT NOT NULL REFERENCES accounts (id),
    handshake    TEXT NOT NULL,
    state        TEXT NOT NULL
                 CHECK (state IN ('held', 'sent', 'stored', 'settled', 'unproven', 'refunded', 'released')),
    -- Set while the call is open: the end of its node's lease, or of the grace period once it is stored.
    deadline     BIGINT,
    hold         BIGINT NOT NULL,
    charge       BIGINT NOT NULL DEFAULT 0,
    tokens       BIGINT NOT NULL DEFAULT 0,
    stored_bytes BIGINT NOT NULL DEFAULT 0,
    late_proofs  BIGINT NOT NULL DEFAULT 0,
    status       BIGINT,
    reason       TEXT,
    created_at   BIGINT NOT NULL,
    closed_at    BIGINT,
    -- An unsigned draft until the call is charged.
    receipt      TEXT NOT NULL,
    -- What a late proof is checked against; dropped when the call closes.
    terms        BYTEA
);
CREATE INDEX calls_by_time ON calls (created_at, id);
CREATE INDEX calls_by_account ON calls (account, created_at);
CREATE INDEX calls_by_close ON calls (account, closed_at);
CREATE INDEX calls_by_handshake ON calls (handshake);
CREATE INDEX calls_open ON calls (account, deadline) WHERE deadline IS NOT NULL;

CREATE TABLE chunks (
    call_id TEXT NOT NULL REFERENCES calls (id),
    start   BIGINT NOT NULL,
    data    BYTEA NOT NULL,
    PRIMARY KEY (call_id, start)
);

CREATE TABLE proofs (
    call_id    TEXT PRIMARY KEY REFERENCES calls (id),
    attachment TEXT NOT NULL
);
